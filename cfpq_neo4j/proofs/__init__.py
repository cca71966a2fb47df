"""Why a row holds, and why there is none."""
