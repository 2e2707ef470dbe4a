"""Spheres that cover the links, and the pairs that can collide."""
