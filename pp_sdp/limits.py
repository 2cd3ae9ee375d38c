"""Input past these sizes is refused at once, before memory runs out. All lie well above real use."""

MAX_FILE_BYTES = 500_000_000
MAX_STEPS = 1_000_000
MAX_OUTCOMES = 10_000
MAX_REGIMES = 2_000  # weather types times the classes of the noises with memory
MAX_DELAY_STEPS = 200
MAX_PATHS = 1_000_000
MAX_RESULT_VALUES = 1_000_000_000
MAX_OUTAGE_FACTORS = 50_000_000  # branches times outages
