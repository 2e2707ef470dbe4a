"""A Panda that takes a cube off a table and puts it in a bin, with real contacts."""
