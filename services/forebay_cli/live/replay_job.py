"""Now `forebay_live.replay_job`."""

import runpy

from forebay.moves import moved

if __name__ == "__main__":
    runpy.run_module("forebay_live.replay_job", run_name="__main__")
else:
    moved(__name__, "forebay_live.replay_job")
