"""Stand-ins for classes that are gone, so that the pickles which name them still open."""


class Cache:
    """What a pickled stream's model had worked out from its weights. Nothing reads it any more."""


class State:
    """A part of an old stream's state, which only its migration reads."""


Inbox = Watch = Ticks = Candidates = SharedCandidates = _Part = State
WordCounter = FusedCounter = Tally = Speller = Cache
