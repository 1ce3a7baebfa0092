"""Sequencing depths: how they differ, and how they are matched."""
