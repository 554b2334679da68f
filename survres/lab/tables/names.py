"""The names that labs and trackers give their columns, as patterns for `headings.key`."""

import re

from survres.sheets.headings import TIME_UNIT

_ID = r"(_?(id|no|nr|num|number|label|index|i))?"
_UNIT = rf"{TIME_UNIT}(_\d_indexed)?"
_FRAME = rf"(spot_)?(frames?|slice){_ID}"
_TIMES = [
    rf"(metadata_)?(time(_?point|_?stamp)?|t|position_t|elapsed(_?time)?){_UNIT}|t(min|sec|h)",
    _FRAME,
    "image_?number",
]
_AGE = f"(cell_)?ages?{TIME_UNIT}"
#: Names that say that a column counts from a cell's birth.
AGES = [f"(cell_)?durations?{TIME_UNIT}", f"(cell_)?life_?times?{TIME_UNIT}", _AGE]


def _moment(words: str) -> str:
    """The names of the time at which something happened, such as t_birth or birth_frame."""
    return rf"((t|time|frame)(_of|_at)?_?|cell_)?({words})(_?(time|t|at|frame))?{_UNIT}"


def _bound(words: str) -> str:
    """The names of one end of an interval, such as lower_h, t_left or right_bound."""
    return rf"((t|time|age|duration)_?)?({words})(_(bound|end|time|age))?{TIME_UNIT}"


_UPPER = _bound("upper|right|event_by|next_look|first_seen_after")
_LOWER = _bound("lower|left|last_(seen|alive|look)(_alive|_at)?")

#: For each role of a column, its usual names, the most telling first.
USUAL = {
    "duration": [
        *AGES,
        f"(cell_)?times?{TIME_UNIT}",
        f"(age_(at_)?(exit|end|event)|(exit|end|event|final)_age|exit){TIME_UNIT}",
        f"{_UPPER}|(t|time)_?2{TIME_UNIT}",
    ],
    "last_seen": [_LOWER],
    "fate": [f"(cell_)?{word}s?" for word in ("fate", "outcome", "event", "status")],
    "count": [
        r"counts?|freq(uency)?|tally|multiplicity|cell_counts?|(n|no|num|number)(_?of)?_?cells",
        "((sampl(e|ing)|case|row|freq(uency)?)_?)?(weights?|wt)|ip[ct]?w|w|n|cells|number|num",
    ],
    "entry": [
        _moment("entry|entered|(left_)?trunc(ation)?"),
        rf"(age_?(at_)?(entry|start|in|first_seen)|(entry|start|first|initial)_?age){TIME_UNIT}",
    ],
    "birth": [
        _moment("birth|born"),
        _moment("start|begins?|first|first_seen|appear(s|ed|ance)?") + f"|t_?0{_UNIT}",
    ],
    "end": [_moment("ends?|stop|last|exit|final") + f"|(event|fate)_?(time|frame){_UNIT}", *_TIMES],
    "track": [
        *(f"{word}{_ID}|id_{word}" for word in ("track", "cell", "(object|particle)")),
        "tid",
        "id",
        "label",
    ],
    "time": [*_TIMES, _AGE],
    "parent": [
        rf"(parent|mother)(_?(track|cell))?{_ID}",
        r"(parent|mother)_id_.*|id_(par|parent|mother)|(.*_)?parent_?object_?number(_\d+)?",
    ],
    "daughter": [rf"(child|daughter)(_?id)?_?[1-9ab]{_ID}"],
    "lineage": [rf"(lineage|family|tree|root){_ID}"],
    # What may name a group of relatives too, but also a cell line, a flag or the cell's sister.
    "relatives": [
        r"(clone|(micro_?)?colony|pedigree|ancestor|progenitor|founder|pair|sister|sibling)s?"
        rf"(_?(cell|pair|group))?{_ID}"
    ],
    "generation": [rf"(cell_)?(generation|gen){_ID}(_tree)?"],
    "birth_seen": [
        "(has_)?birth_(seen|observed|known)|(seen|observed|known)_birth|has_birth"
        "|(is_)?history_known"
    ],
    "founder": ["(is_)?founder(_cell)?"],
    "film": [
        r"(metadata_)?(file(_?name)?|film|movie|video|well|field(_of_view)?|fov|pos(ition)?|site"
        rf"|scene|series|dish|plate|chamber|experiment|exp|rep(licate)?|sample|dataset){_ID}"
    ],
    "dose": [r"(.*_)?(doses?|dosage|conc|concentrations?)([_\d].*)?|dose.*"],
    "treatment": [
        r"(.*_)?(drugs?|compounds?|agent|inhibitor|antibiotic|treatments?|treated|control"
        r"|conditions?|group|arm|cell_?line|strain|genotype|subject|patient|donor"
        r"|(ir)?radiation|gy|s[ih]rna|knock_?(down|out)|perturbation)([_\d].*)?"
    ],
    "unit": ["(.*_)?units?(_.*)?"],
    "excluded": [r"(.*_)?(excluded?|discard(ed)?|reject(ed)?|invalid|outlier|omit|qc_fail(ed)?)"],
    "included": [r"((is|cell)_)*(included?|valid|keep|accepted|qc_(ok|pass(ed)?))"],
    # Where a row is a spot, which is one cell in one frame, and edges link the spots.
    "spot": [rf"((spot|node)_)?id|(object|spot|node){_ID}"],
    "frame_number": [_FRAME],
    "image": ["image_?number"],
    "parent_image": [r"(.*_)?parent_?image_?number(_\d+)?"],
    "edge_end": [r"(spot_)?(source|target)(_id)?|link_target_ids"],
    "summary": ["number_splits|n_predecessors"],  # TrackMate's tables of tracks and of branches
}

_ANY = "(.*_)?({})(_.*)?".format
#: The same for a table of cultures. Each kind of table has its own names for its values.
OF_CULTURES = {
    "time": [
        f"(elapsed(_?time)?|time(_?point)?|t|hours?|hrs?|days?|min(ute)?s?){TIME_UNIT}",
        _ANY("elapsed|(?<!date_)time|hours|days"),
    ],
    "counts": [
        _ANY("counts?|cfus?|fold(_change)?|cell_numbers?"),
        "(n_|num_|number_of_|total_|live_|viable_)?cells(_per_ml)?|values?|n|number|colonies",
    ],
    "shares": [_ANY("shares?|fractions?|percent(age)?|pct|proportion"), "values?|.*positive.*"],
    "wells": [_ANY("grew|grown|growing|positives?|responding|response|regrew|growth"), "values?"],
    "of": ["(n_|num_|number_of_|total_)?wells(_(tested|seeded|total))?|tested|total|of|n"],
    "well": [f"well{_ID}|well_?(name|position)", "column|position"],
    "replicate": [
        rf"(well|flask|dish|tube|plate|rep(licate)?|repeat|bio_?rep|mouse|animal|experiment){_ID}"
    ],
}


def _anywhere(parts: str, words: str) -> re.Pattern[str]:
    """What finds one of the `parts` anywhere in a name, or one of the `words` standing alone."""
    return re.compile(rf"{parts}|(^|_)({words})(_|$)")


#: For each fate, what the name of a column of yes and no holds if it marks that fate.
FLAGS = {
    "died": _anywhere(
        "dead|death|died|apopto|necro|killed|lysed|lysis|sytox|caspase|annexin", "dies|pi"
    ),
    "divided": _anywhere("divided|division|divides", "div|split"),
    "censored": _anywhere("censor|end_of_(exp|film|movie)|out_of_(view|frame)", "lost|cens"),
}
#: The same, if it marks the cells that have not died.
ALIVE = _anywhere("alive|viable", "live")
#: What the name of a column may hold, if that column says since when a cell was watched.
HINTS_AT_A_START = _anywhere(
    "birth|born|entr|enter|start|begin|first|seen|appear|arriv|detect|trunc|delay|pick|join",
    "from|in|left|lower|t_?0|t_?b|age_?0",
)
#: What shows that it holds a step in the cell's own cycle or death.
HINTS_AT_THE_CYCLE = _anywhere("phase|stage|cycle|mitos|round|apopt|casp", "g[012]|s_g2|nebd")
#: What shows that it says how a life went, and so cannot be a cause of that.
HINTS_AT_AN_OUTCOME = _anywhere(
    "fate|status|outcome|event|reason|cause|note|comment|remark|complete|child|daughter|successor"
    "|leaf|split|divi|death|dead|died|alive|censor",
    r"lost|end|stat\d",
)
#: What shows that a tracker measured it.
HINTS_AT_A_MEASUREMENT = _anywhere(
    "position_[xyzt]|location|cent(er|re|roid)|coord|intensit|fluor|signal|area|size|length|width"
    "|volume|mass|radius|diameter|perimeter|shape|circular|solidity|eccentric|ellipse|contrast"
    "|quality|visibility|distance|displacement|speed|velocity|angle|neighbo|pixel|spots",
    r"[xyz]|snr|ch\d",
)
#: What shows that a table follows whole cultures.
HINTS_AT_A_CULTURE = _anywhere("count|cells|cfu|confluen|viabil|fold|density", r"od\d*|n")
