"""Times and lengths of time as a reader wants them."""

import pandas as pd


def captions(times: pd.Index) -> list[str]:
    """Dates to the minute and without their zone, where that tells them apart and loses nothing."""
    if (
        isinstance(times, pd.DatetimeIndex)
        and (local := times.tz_localize(None)).nunique() == times.nunique()
    ):
        texts = local.astype(str).tolist()
        return (
            [text.removesuffix(":00") for text in texts]
            if all(text.endswith(":00") for text in texts)
            else texts
        )
    return [f"{time:.12g}" for time in times] if times.dtype.kind == "f" else times.astype(str).tolist()
