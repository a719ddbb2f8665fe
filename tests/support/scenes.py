"""A small market whose last day has a shared fall and one fund's own flash."""

from tests.support.market import bars, on, with_slide

DAY, FIRST_DAY = "2025-11-14", "2025-10-01"
FALLS = {"F1": -0.06, "F2": -0.07, "F3": -0.08, "F4": -0.12}


def market_bars():
    frames = {name: bars(FIRST_DAY, DAY, symbol=name) for name in (*FALLS, "CALM", "FLASH")}
    for symbol, depth in FALLS.items():
        frames[symbol] = with_slide(frames[symbol], DAY, depth)
    flash = frames["FLASH"] = frames["FLASH"].copy()
    rows = flash.index[on(flash, DAY)][10:14]
    flash.loc[rows, "low"] *= 0.93
    flash.loc[rows[:-1], "close"] *= 0.95
    flash.loc[rows[1:], "open"] *= 0.95
    return frames


def market_falls(world, without=()):
    """Imports and scans it, just after the close. Those named lack the last day's bars."""
    world.set_time(f"{DAY} 21:05")
    for symbol, frame in market_bars().items():
        world.watch(symbol, gamma=4, short_event_rate=0.05 * (symbol == "FLASH"))
        world.load(frame[~on(frame, DAY)] if symbol in without else frame, symbol)
    world.run("scan")
    return world
