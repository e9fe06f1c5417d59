"""The one error that bad input raises."""


class InputError(ValueError):
    """Input that psrnull refuses. Its text is the two attributes, a line each.

    Attributes:
        problem: what is wrong, and with which file or argument.
        cure: what to do about it.
    """

    problem: str
    cure: str

    def __init__(self, problem: str, cure: str) -> None:
        super().__init__(problem, cure)
        self.problem = problem
        self.cure = cure

    def __str__(self) -> str:
        return f"{self.problem}\n{self.cure}"
