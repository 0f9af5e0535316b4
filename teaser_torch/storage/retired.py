"""Stand-ins for classes that are gone, so that the pickles which name them still open."""


class Cache:
    """What a pickled stream's model had worked out from its weights. Nothing reads it any more."""


WordCounter = FusedCounter = Tally = Speller = Cache
