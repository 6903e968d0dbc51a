"""What the name of an LVK release's file says of its distance prior, for samples and sky maps alike."""

import re


def prior_in_name(file_name: str) -> tuple[str, str] | None:
    """The distance prior that `_cosmo` or `_nocosmo` stands for, and why; None without either."""
    variant = re.search(r"_(no)?cosmo(?![a-z])", file_name.lower())
    if variant is None:
        return None
    return "euclidean" if variant[1] else "source-frame", f"the file's name has {variant[0]}"
