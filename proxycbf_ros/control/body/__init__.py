"""The arm's true shape: hulls, fingers, what it holds, and what it may touch."""
