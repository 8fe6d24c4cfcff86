"""A loan that is repaid in equal yearly payments."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stochmg.errors import InputError
from stochmg.finance.discounting import annuity_factor
from stochmg.problem import Floats


@dataclass(frozen=True, eq=False)
class LoanSchedule:
    """Amounts by year from 0, none negative. The loan is drawn at 0 and paid at year ends."""

    interest: Floats
    principal: Floats
    balance: Floats
    """What is owed after that year's payment."""

    @property
    def payment(self) -> Floats:
        return self.interest + self.principal

    def lines(self) -> dict[str, Floats]:
        """The borrower's lines of a `CashFlow`."""
        drawn = np.append(self.balance[0], np.zeros(len(self.balance) - 1))
        return {"loan": drawn, "loan_interest": -self.interest, "loan_principal": -self.principal}


def loan_schedule(amount: float, rate: float, years: int) -> LoanSchedule:
    if years < 1 or years != int(years) or not rate > -1:
        raise InputError(
            f"A loan at a rate of {rate!r} over {years!r} years has no schedule. Give a rate above "
            "-1 and a whole number of years, 1 or more."
        )
    # What is owed is the present value of the payments left, so no rounding builds up.
    left = np.array([annuity_factor(rate, years - year) for year in range(int(years) + 1)])
    balance = amount * left / left[0] + 0.0
    return LoanSchedule(
        interest=np.append(0.0, rate * balance[:-1]),
        principal=np.append(0.0, -np.diff(balance)),
        balance=balance,
    )
