import jsonschema
import pytest
import yaml

import sweeps
from sweeps import loader
from sweeps.json_schema import definition_schema
from tests.support.common import definition


@pytest.mark.parametrize("name", loader.bundled())
def test_bundled_studies_fit_the_schema_and_resolve_to_themselves(name):
    resolved = sweeps.load(name).definition()
    assert sweeps.load(resolved).definition() == resolved
    for data in (yaml.safe_load(loader.bundled()[name].read_text()), resolved):
        jsonschema.validate(data, definition_schema())


def test_the_schema_refuses_a_misspelling():
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(definition(method=["de_vilder"]), definition_schema())
