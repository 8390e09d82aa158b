import numpy as np
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.nn.functional import conv2d

from prbi_ros.perception.road_users.sites import Sites, ones_of
from prbi_ros.perception.road_users.sparse import Layer, Pairs, regrouped

PLACES = np.argwhere(np.random.default_rng(0).random((2, 8, 8)) < 0.4)
SITES = Sites(PLACES, 8)


def test_a_layer_and_its_gradients_are_those_of_a_dense_convolution():
    torch.manual_seed(0)
    layer, x = Layer(9 * 4, 6).eval(), torch.randn(len(PLACES), 4, requires_grad=True)
    neighbours, (number, column, row) = torch.from_numpy(SITES.neighbours()), PLACES.T
    image = torch.zeros(2, 8, 8, 4)
    image[number, row, column] = x
    kernel = layer.linear.weight.view(6, 3, 3, 4).permute(0, 3, 1, 2)
    dense = conv2d(image.permute(0, 3, 1, 2), kernel, padding=1)[number, :, row, column]
    results = [
        (y, *torch.autograd.grad(y.square().sum(), [x, layer.linear.weight]))
        for y in (layer(x, neighbours), layer.norm(dense).relu())
    ]
    torch.testing.assert_close(*results)
    layer.fold()
    torch.testing.assert_close(layer(x.detach(), neighbours), results[0][0])


@given(seed=st.integers(0, 1000), share=st.sampled_from([0, 0.02, 0.4, 1]))
def test_leaving_out_the_empty_neighbours_changes_nothing(seed, share):
    torch.manual_seed(seed)
    places = np.argwhere(np.random.default_rng(seed).random((2, 8, 8)) < share)
    layer, x = Layer(9 * 4, 4).eval(), torch.randn(len(places), 4)
    layer.norm.bias.data.normal_()
    layer.fold()
    neighbours = torch.from_numpy(Sites(places, 8).neighbours())
    torch.testing.assert_close(layer(x, Pairs.of(neighbours)), layer(x, neighbours))


@given(seed=st.integers(0, 1000), rows=st.integers(0, 40), share=st.sampled_from([0, 0.02, 1]))
def test_leaving_out_the_empty_voxels_changes_nothing(seed, rows, share):
    torch.manual_seed(seed)
    bits, layer = np.random.default_rng(seed).random((rows, 64)) < share, Layer(64, 4).eval()
    layer.norm.bias.data.normal_()
    layer.fold()
    listed = map(torch.from_numpy, ones_of(np.packbits(bits, axis=1)))
    torch.testing.assert_close(layer.of_ones(*listed), layer(torch.from_numpy(bits).float()))


def test_halving_puts_each_site_under_its_parent_and_back():
    parents, children, slots = SITES.halved()
    assert np.array_equal(parents.places[slots // 4], PLACES // (1, 2, 2))
    x = torch.randn(len(PLACES), 2, dtype=torch.float64, requires_grad=True)
    down, up = torch.from_numpy(children), torch.from_numpy(slots)
    assert torch.equal(regrouped(regrouped(x, down, up), up, down), x)
    assert torch.autograd.gradcheck(lambda x: regrouped(x, down, up), x)
