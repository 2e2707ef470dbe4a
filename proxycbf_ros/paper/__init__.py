"""The paper's law as printed, on its own arm and with its own parameters."""
