"""The one error that bad input raises."""


class InputError(ValueError):
    """The error that psrnull raises when it cannot use a file or an argument.

    Its message has the `problem` on one line, and the `cure` on the next.

    Attributes:
        problem: What is wrong, and with which file or argument.
        cure: What you can do about it.
    """

    problem: str
    cure: str

    def __init__(self, problem: str, cure: str) -> None:
        super().__init__(problem, cure)
        self.problem = problem
        self.cure = cure

    def __str__(self) -> str:
        return f"{self.problem}\n{self.cure}"
