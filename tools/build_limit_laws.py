"""Store the draws behind the limit laws of supF at the default trim."""

import numpy as np

from panelbreaks.distributions import supf

if __name__ == "__main__":
    draws = [
        supf.simulated_walds(dimensions, supf.STORED_TRIM, supf.STORED_BREAKS)
        for dimensions in range(1, supf.STORED_DIMENSIONS + 1)
    ]
    np.save(supf.STORED, np.array(draws, dtype=np.float32))
