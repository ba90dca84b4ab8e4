import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pulsewarden.api.payloads.bodies import MAX_JSON_DEPTH, check_depth
from pulsewarden.api.payloads.problems import Problem


@given(st.text('[]{}"\\a', max_size=80), st.lists(st.booleans(), min_size=31, max_size=34))
def test_depth_counts_nesting_and_not_brackets_in_text(text, levels):
    value = text
    for is_list in levels:
        value = [text, value, ""] if is_list else {text: value}
    body = json.dumps(value).encode()
    if len(levels) > MAX_JSON_DEPTH:
        with pytest.raises(Problem, match=f"depth is {len(levels)}"):
            check_depth(body)
    else:
        check_depth(body)
