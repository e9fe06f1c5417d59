"""The one error that bad input raises."""


class InputError(ValueError):
    """Input that psrnull refuses: what is wrong with it, and what to do about it."""

    def __init__(self, problem: str, cure: str) -> None:
        super().__init__(problem, cure)
        self.problem = problem
        self.cure = cure

    def __str__(self) -> str:
        return f"{self.problem}\n{self.cure}"
