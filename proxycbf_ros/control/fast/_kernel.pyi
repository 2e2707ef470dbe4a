from typing import Any

MAX_JOINTS: int
MAX_ROWS: int

def __getattr__(name: str) -> Any: ...
