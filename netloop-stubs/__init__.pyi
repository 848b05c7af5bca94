# Type checkers ignore an installed module that is a single file, unless it has stubs (PEP 561).
from blocks import *
from graphs import *
from scenarios import *

__version__: str
