"""Speed and memory beside peers, measured in one run. Start it with `make bench`."""
