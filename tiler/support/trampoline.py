"""Recursion without Python's stack, for input that nests tens of thousands of levels deep.

A task is a generator. Where a function would call itself, a task yields the inner task, and is resumed with
that one's result.
"""

from collections.abc import Generator
from typing import Any, TypeVar

Result = TypeVar("Result")
Task = Generator[Any, Any, Result]


def run(task: Task[Result]) -> Result:
    stack: list[Task[Any]] = [task]
    result: Any = None
    while stack:
        try:
            stack.append(stack[-1].send(result))
            result = None
        except StopIteration as finished:
            stack.pop()
            result = finished.value
    final: Result = result
    return final
