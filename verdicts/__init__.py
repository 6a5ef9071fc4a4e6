"""Result records, the check of the reference, and the judge of every run."""

__all__: list[str] = []
