import pytest

import gnnpr

# On the equator a hundredth of a degree is 1,112 m.
FILES = {
    "nodes": "id,name,utility,control,longitude,latitude\n"
    "S,Main yard,0,yes,0,0\nA,Ash,10,,0.1,0\nB,Beck,20,,0.2,0\nC,Cove,5,,0,0.1\n",
    "links": "id,from,to\nL1,S,A\nL2,A,B\nL3,S,C\n",
    "damage": "id,demand,skill\nA,2,Line\nL2,3,cable\nC,1,\n",
    "roster": "name,base,skills\nNorth,S,line\nSouth,Cove,\n",
}


@pytest.fixture
def storm(tmp_path, caplog):
    """Reads a small outage. A keyword whose value has several lines is the text of that file."""

    def read(**given):
        options = FILES | given
        for name, text in options.items():
            if isinstance(text, str) and "\n" in text:
                options[name] = tmp_path / f"{name}.{'geojson' if text.startswith('{') else 'csv'}"
                options[name].write_text(text, encoding="utf-8")
        caplog.clear()
        problem = gnnpr.read(options.pop("nodes"), **options)
        read.said = " ".join(caplog.messages)
        return problem

    return read
