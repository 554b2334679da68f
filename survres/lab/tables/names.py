"""The names that labs and trackers give their columns, as patterns for `headings.key`."""

import re

from survres.sheets.headings import TIME_UNIT

_ID = r"(_?(id|no|nr|num|number|label|index))?"
_UNIT = rf"{TIME_UNIT}(_\d_indexed)?"
_TIMES = [
    rf"(time(_?point|_?stamp)?|t|position_t|elapsed(_?time)?){_UNIT}|t(min|sec|h)",
    rf"(frame|slice){_ID}",
]
_AGE = f"(cell_)?ages?{TIME_UNIT}"
#: Names that say that a column counts from a cell's birth.
AGES = [f"(cell_)?durations?{TIME_UNIT}", f"(cell_)?life_?times?{TIME_UNIT}", _AGE]


def _moment(words: str) -> str:
    """The names of the time at which something happened, such as t_birth or birth_frame."""
    return rf"((t|time|frame)(_of|_at)?_?)?({words})(_?(time|t|at|frame))?{_UNIT}"


#: For each role of a column, its usual names, the most telling first.
USUAL = {
    "duration": [
        *AGES,
        f"(cell_)?times?{TIME_UNIT}",
        f"(age_(at_)?(exit|end|event)|(exit|end|event|final)_age|exit|event_by){TIME_UNIT}",
    ],
    "fate": [f"(cell_)?{word}s?" for word in ("fate", "outcome", "event", "status")],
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
        *(word + _ID for word in ("track", "cell", "(object|particle)")),
        "tid",
        "id",
        "label",
    ],
    "time": [*_TIMES, _AGE],
    "parent": [rf"(parent|mother)(_?(track|cell))?{_ID}"],
    "daughter": [rf"(child|daughter)(_?id)?_?[1-9ab]{_ID}"],
    "lineage": [rf"(lineage|family|tree|root){_ID}"],
    "generation": [rf"(cell_)?(generation|gen){_ID}"],
    "birth_seen": ["(has_)?birth_(seen|observed|known)|(seen|observed|known)_birth|has_birth"],
    "founder": ["(is_)?founder(_cell)?"],
    "last_seen": [rf"(last_(seen|alive)(_alive|_at)?|lower(_bound)?|left_bound){TIME_UNIT}"],
    "film": [
        r"(file(_?name)?|film|movie|video|well|field(_of_view)?|fov|pos(ition)?|site|scene|series"
        rf"|dish|plate|chamber|experiment|exp|rep(licate)?|sample|dataset){_ID}"
    ],
    "dose": [r"(.*_)?(doses?|dosage|conc|concentrations?)([_\d].*)?|dose.*"],
    "treatment": [
        r"(.*_)?(drugs?|compounds?|agent|inhibitor|antibiotic|treatments?|treated|control"
        r"|conditions?|group|arm|cell_?line|strain|genotype)([_\d].*)?"
    ],
    # TrackMate's tables of edges, and of whole tracks or of branches.
    "source": ["spot_source_id"],
    "target": ["spot_target_id"],
    "summary": ["number_splits|n_predecessors"],
}

#: What the name of a column may hold, if that column says since when a cell was watched.
HINTS_AT_A_START = re.compile(
    "birth|born|entr|enter|start|begin|first|seen|appear|arriv|detect|trunc|delay|pick|join"
    r"|(^|_)(from|in|left|lower|t_?0|t_?b|age_?0)(_|$)"
)
#: What shows that it is about the cell's own cycle or its size instead.
HINTS_AT_THE_CYCLE = re.compile(
    r"phase|(^|_)(g[012]|s_g2|nebd)(_|$)|mitos|round|apopt|casp|fucci|size|length|area|volume|mass"
)
