"""The bidding service: drafts a bid for every auction, lets operators review it, and submits it by its gate."""

import forebay  # noqa: F401 - it serves the import paths that have moved
