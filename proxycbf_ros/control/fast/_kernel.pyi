from typing import Any

MAX_JOINTS: int

def __getattr__(name: str) -> Any: ...
