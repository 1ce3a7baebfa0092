"""The readers behind `discfdr.io`: bytes (`source`), then rows and columns (`header`, `table`), then meaning."""
