"""The work behind ``tl`` and ``get``: an AnnData becomes count columns for the accessor."""
