"""What platforms call things, in the spelling of `columns.plain`. In each list the likeliest comes first."""


def _words(text: str) -> list[str]:
    return text.split()


USER = _words("user userid uid memberid accountid customerid profileid viewerid subscriberid username visitorid")
ANONYMOUS_USER = _words("anonymousid clientid deviceid userpseudoid cookieid")
TIME = _words("ts timestamp eventtime eventtimestamp time shownat servedat occurredat createdat datetime sentat date")
SLOT = _words("slot ordinal position pos rank index idx")
STATE = _words("state category itemcategory topic genre section publisher leaning vertical label")
ITEM = _words("item itemid objectid productid contentid articleid videoid postid trackid documentid docid sku")
EVENT_ID = _words("messageid eventid eventuuid impressionid uuid id")
FEED = _words(
    "feed feedtype feedid feedname listid list listname ranker ranking model algorithm algo policy strategy "
    "variant arm source surface application"
)
EVENT_TYPE = _words("event eventname actionname eventtype action type kind")
ELSEWHERE = _words("address geo location traits user context shipping billing")
"""Below these, a `state` or a `position` is not that of an item."""

IMPRESSION = ("impression", "listview", "^ranking$", "served|shown|displayed|exposure|recommend", "feedview")
"""Patterns for the type of event that says what was shown."""
FILTERED = _words("filtered personalised personalized recommended foryou ranked algorithmic treatment")
REFERENCE = _words(
    "reference chronological chrono reversechronological unpersonalised unpersonalized nonpersonalised "
    "nonpersonalized newest latest following baseline control random shuffle"
)
