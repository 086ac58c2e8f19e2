import numpy as np
import pytest
from numpy.testing import assert_equal

from gnn import GnnError, load_weights, save_weights


def test_weights_come_back_from_the_very_path_they_were_saved_to(networks, tmp_path):
    save_weights(networks[0], tmp_path / "encoder")
    assert_equal(load_weights(tmp_path / "encoder"), networks[0])


def test_pickled_objects_are_neither_written_nor_read(tmp_path):
    objects = np.array([{}], dtype=object)
    with pytest.raises(ValueError, match="allow_pickle"):
        save_weights({"objects": objects}, tmp_path / "ours.npz")
    np.savez(tmp_path / "theirs.npz", objects=objects)
    with pytest.raises(GnnError, match=r"theirs\.npz"):
        load_weights(tmp_path / "theirs.npz")


def test_a_truncated_file_is_named_in_the_error(networks, tmp_path):
    path = tmp_path / "encoder.npz"
    save_weights(networks[0], path)
    path.write_bytes(path.read_bytes()[:1000])
    with pytest.raises(GnnError, match=r"encoder\.npz"):
        load_weights(path)
