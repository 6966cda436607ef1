"""Other people's channel files and Sionna's tensors, turned into datasets."""

from simlink.storage.importing.convert import import_file, import_sionna, list_variables
from simlink.storage.importing.links import Link
from simlink.storage.importing.precoders import Precoders
from simlink.storage.importing.tables import TableOptions

__all__ = ["Link", "Precoders", "TableOptions", "import_file", "import_sionna", "list_variables"]
