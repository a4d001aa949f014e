"""Register-transfer lists: terms, operators, flow graphs and their meaning."""

from tiler.rtl.printing import show
from tiler.rtl.terms import Term

# Printing needs the table of operators, which is made of terms, so `Term` cannot import it.
Term.__repr__ = show  # type: ignore[method-assign, assignment]
