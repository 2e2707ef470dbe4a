"""The proxycbf command: one module a sub-command."""
