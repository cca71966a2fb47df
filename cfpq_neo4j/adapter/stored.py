"""The names of the stored format, which docs/production.md describes.

Databases outlive releases. A change to the meaning of any of these needs a new `FORMAT`.
"""

# Only the newest is written. The catalogue still reads every earlier one.
FORMAT = 3

CATALOGUE = "_Cfpq"
CONSTRAINT = "cfpq_program_name"

MARKER = "_cfpq"
LENGTH = "length"

# A witness is three parallel lists, with one entry for each step.
WITNESS_IDS = "_cfpq_ids"
WITNESS_TYPES = "_cfpq_types"
WITNESS_FORWARD = "_cfpq_forward"

# A longer path is stored as its length alone. Readers go by the absence of the lists, not by this number.
LONGEST_WITNESS = 2_000
