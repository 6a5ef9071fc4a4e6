"""The readers, in a folder for each format."""
