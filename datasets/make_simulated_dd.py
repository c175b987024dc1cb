"""Write simulated_dd.csv: Campillo and Rakotozafy's (2004) model at their true values, with yellowfin's catches."""

from pathlib import Path

import fishstan

here = Path(__file__).parent
truth = {"K": 1073.3, "R": 218.5, "q": 9.39}
stock, _ = fishstan.simulate("simulated_dd", here / "yellowfin.csv", truth=truth, seed=2004)  # the paper's year
stock.catch.to_frame().join(stock.index.round().astype(int)).to_csv(here / "simulated_dd.csv")
