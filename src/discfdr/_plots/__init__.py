"""The work behind `discfdr.pl`."""
