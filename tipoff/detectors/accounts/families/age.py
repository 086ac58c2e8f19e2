"""How old the account is, and at what time of day and week it was made."""

from collections.abc import Iterator

import numpy as np

from tipoff.clock import DAY, HOUR
from tipoff.engine.declaration import Family, Feature
from tipoff.engine.matrix import Block
from tipoff.engine.moments import Moments

FAMILY = Family(
    "age",
    "Age",
    "The time since the account was created, even if that was before the data begins. Also the "
    "hour and the weekday of its creation. The model does not see the weekday, which mostly marks "
    "cohorts, and so is a calendar in disguise.",
    {
        "days": Feature("Age", "It is {value} old", "duration"),
        "hour": Feature("Hour of creation", "It was created {value} UTC", "hour"),
        "weekday": Feature(
            "Weekday of creation", "It was created on a {value} (UTC)", "weekday", for_model=False
        ),
    },
)


def features(moments: Moments) -> Iterator[Block]:
    start = moments.start
    age = np.maximum(moments.cutoff - start, 0) / DAY
    weekday = (start // DAY + 3) % 7 + 1  # 1970 began on a Thursday
    values = np.array([age, start % DAY // HOUR, weekday]).T
    yield Block(FAMILY.columns(tuple(FAMILY.features)), values)
