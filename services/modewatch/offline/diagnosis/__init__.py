"""Why a state-space model fits a recording badly, and what mends it."""
