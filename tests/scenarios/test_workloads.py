import collections
import itertools

import networkx as nx
import pytest
import torch
from helpers import ROOT
from hypothesis import given
from hypothesis import strategies as st
from torch import nn

import v2x_gym

ALEXNET_INPUTS = [150528, 46656, 32448, 64896, 43264, 9216, 4096, 4096]
LAYERS = "name,macs,input_elements\nfirst,1.5e8,150528\nsecond,2e8,4096\n"


def sizes(profile):
    return [(layer.macs, layer.input_elements) for layer in profile.layers]


class Residual(nn.Module):
    def __init__(self):
        super().__init__()
        self.one, self.two = nn.Conv2d(8, 8, 3, padding=1), nn.Conv2d(8, 8, 3, padding=1, groups=8)

    def forward(self, x):
        y = self.two(torch.relu_(self.one(x)))
        y += x
        return y.relu() if y.sum() != 0 else y  # control flow, which symbolic tracing refuses


class Spectrum(nn.Module):
    def forward(self, x):
        return torch.fft.fft(x).real


@pytest.mark.parametrize(
    ("name", "macs", "parameters"),
    [
        ("AlexNet", 714_188_480, 61_100_840),
        ("VGG16", 15.47e9, 138_357_544),
        ("ResNet-18", 1.814e9, 11_689_512),
        ("MobileNetV2", 0.30e9, 3_504_872),
    ],
)
def test_built_in_totals_are_the_published_ones(name, macs, parameters):
    profile = v2x_gym.load_profile(name)
    assert (profile.macs, profile.parameters) == (pytest.approx(macs, 0.003), parameters)


def test_a_traced_alexnet_equals_the_built_in_one():
    def convolution(*shape, pool=False):
        return [nn.Conv2d(*shape), nn.ReLU(inplace=True), *[nn.MaxPool2d(3, 2)] * pool]

    with torch.device("meta"):
        features = convolution(3, 64, 11, 4, 2, pool=True) + convolution(
            64, 192, 5, 1, 2, pool=True
        )
        features += convolution(192, 384, 3, 1, 1) + convolution(384, 256, 3, 1, 1)
        features += convolution(256, 256, 3, 1, 1, pool=True)
        head = [nn.Flatten(), nn.Dropout(), nn.Linear(9216, 4096), nn.ReLU(), nn.Linear(4096, 4096)]
        module = nn.Sequential(*features, *head, nn.ReLU(), nn.Linear(4096, 1000))
        traced = v2x_gym.load_profile(module, (1, 3, 224, 224))
    assert [layer.input_elements for layer in traced.layers] == ALEXNET_INPUTS
    assert sizes(traced) == sizes(v2x_gym.load_profile("alexnet"))
    assert (traced.parameters, traced.unknown, module.training) == (61_100_840, (), True)


def test_residual_blocks_stay_whole():
    module = nn.Sequential(
        nn.Conv2d(3, 8, 1), nn.BatchNorm2d(8), Residual(), nn.AvgPool2d(2), Residual()
    )
    profile = v2x_gym.load_profile(module, torch.ones(1, 3, 4, 4))
    assert sizes(profile) == [(3 * 8 * 16, 48), (9 * 9 * 8 * 16, 128), (9 * 9 * 8 * 4, 32)]
    assert profile.layers[1].name == "2.one to 2.two"


def test_a_layer_of_unknown_cost_is_named_and_can_be_given_one():
    module = nn.Sequential(collections.OrderedDict(dense=nn.Linear(4, 6), spectrum=Spectrum()))
    with pytest.warns(v2x_gym.InputWarning, match="unknown.*spectrum"):
        assert "spectrum" in v2x_gym.load_profile(module, (1, 4)).unknown[0]
    profile = v2x_gym.load_profile(module, (1, 4), costs={"spectrum": 99})
    assert (sizes(profile), profile.unknown) == ([(24, 4), (99, 6)], ())
    with pytest.raises(v2x_gym.InputError, match="dense: it fails on the example"):
        v2x_gym.load_profile(module, (1, 5))


def test_attention_is_counted():
    layer = nn.TransformerEncoderLayer(16, 2, 32, batch_first=True)
    tokens = 10
    expected = tokens * (4 * 16 * 16 + 2 * 16 * 32) + 2 * tokens * tokens * 16
    assert v2x_gym.load_profile(layer, (1, tokens, 16)).macs == expected


def test_a_graph_is_cut_where_one_tensor_crosses():
    graph = nx.DiGraph([("in", "a"), ("a", "b"), ("a", "c"), ("b", "d"), ("c", "d"), ("d", "e")])
    for name, macs, elements in [
        ("in", 0, 9),
        ("a", 1, 8),
        ("b", 2, 1),
        ("c", 4, 1),
        ("d", 0, 5),
        ("e", 8, 1),
    ]:
        graph.add_node(name, macs=macs, output_elements=elements)
    assert sizes(v2x_gym.load_profile(graph)) == [(1, 9), (6, 8), (8, 5)]
    graph.add_node("b", output_elements=-1)
    with pytest.raises(v2x_gym.InputError, match="node 'b': output_elements: should be greater"):
        v2x_gym.load_profile(graph)
    graph.add_edge("e", "a")
    with pytest.raises(v2x_gym.InputError, match="cycle"):
        v2x_gym.load_profile(graph)


@given(
    st.lists(st.tuples(st.integers(1, 10**9), st.integers(1, 10**6)), min_size=1, max_size=30),
    st.integers(1, 40),
)
def test_merging_keeps_the_work_and_cuts_only_where_it_could_before(layers, count):
    whole = v2x_gym.load_profile({"layers": [{"macs": m, "input_elements": e} for m, e in layers]})
    merged = whole.merged(count)

    def cuts(profile):
        done = itertools.accumulate((layer.macs for layer in profile.layers), initial=0)
        return set(zip(done, (layer.input_elements for layer in profile.layers), strict=False))

    assert (len(merged.layers), merged.macs) == (min(count, len(layers)), whole.macs)
    assert cuts(merged) <= cuts(whole)


@pytest.mark.parametrize(
    "content",
    [
        LAYERS,
        "Mein Netz\r\nInput Elements;MACs;Name\r\n"
        "150528;1,5e8;first\r\n;;\r\n4096;200.000.000;second\r\n",
        LAYERS.replace("second", "relu,0,999\nsecond"),
        LAYERS.replace("first", ",-,-\nfirst"),
        "Layer Name,MACs,In Shape,Params\n,(M),,\na,150,3x224x224,n/a\nb,200,4096,7\n",
    ],
)
def test_a_table_of_layers_reads_the_same_however_it_was_saved(tmp_path, content):
    (tmp_path / "net.csv").write_text(content, "utf-16", newline="")
    assert sizes(v2x_gym.load_profile(tmp_path / "net.csv")) == [(1.5e8, 150528), (2e8, 4096)]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (LAYERS.replace("2e8", "-2e8"), "line 3: macs: should be greater than 0"),
        (LAYERS.replace("2e8", ""), "line 3: macs: missing value"),
        (LAYERS.replace("1.5e8,150528", "n/a,n/a"), "line 2: macs: missing value"),
        (LAYERS.replace("1.5e8,", ""), "line 2: expected 3 cells"),
        (LAYERS.replace("first", ",,MB\nfirst"), "input_elements: .* got 'MB'"),
        ("macs,inshape,outshape\n5,1x9,1x9\n5,1x9,1x9\n10,_,_\n", "line 4: input_elements"),
        (LAYERS.replace("macs", "work"), "a header with macs or cycles"),
        (LAYERS + "Total,9.5e8,154624\n", "line 4: .* totals"),
        ("macs;input_elements\n5000;150.528\n", "decimals or thousands"),
    ],
)
def test_a_bad_table_of_layers_is_refused(tmp_path, content, words):
    (tmp_path / "net.csv").write_text(content)
    with pytest.raises(v2x_gym.InputError, match=words):
        v2x_gym.load_profile(tmp_path / "net.csv")


BIAS = (ROOT / "tests/misread/profile-bias-shape.csv").read_text()


@pytest.mark.parametrize(
    "row",
    [
        "Add,262144,64,64,1x4096x64",
        "Add,262144,0,1x1x64,1x4096x64",
        "Constant,0,0,0,1\nPow,8388608,0,1,1x4096x64",
        "MatMul,16777216,1048576,1024x1024,1x4096x64",
        "Gemm,16777216,4160,64,1x4096x64",
        "Shape,0,0,1x4096x64,3\nMul,3,0,3,3",
    ],
)
def test_a_cut_sends_the_data_and_not_a_bias_a_weight_or_a_scalar(tmp_path, row):
    (tmp_path / "net.csv").write_text(BIAS.replace("Add_3,262144,64,64,1x4096x64", row))
    with pytest.warns(v2x_gym.InputWarning, match="the layers above decide"):
        layers = v2x_gym.load_profile(tmp_path / "net.csv").layers
    assert [layer.input_elements for layer in layers] == [12288, 262144, 262144, 262144]


def test_without_output_shapes_there_is_no_cut_at_a_bias(tmp_path):
    (tmp_path / "net.csv").write_text("macs,params,inshape\n50,9,1x8\n7,4,4\n90,9,1x6\n")
    with pytest.warns(v2x_gym.InputWarning, match="line 3"):
        assert sizes(v2x_gym.load_profile(tmp_path / "net.csv")) == [(57, 8), (90, 6)]


def test_a_scenario_mixes_profiles_and_deadlines(tmp_path, command):
    (tmp_path / "net.csv").write_text("cycles,input_bits\n9e8,5e6\n")
    v2x_gym.save_profile(v2x_gym.load_profile("alexnet", subtasks=3), tmp_path / "saved.yaml")
    (tmp_path / "mine.yaml").write_text(
        "workloads:\n- net.csv\n"
        "- {profile: saved.yaml, share: 3, deadline_s: 0.1, cycles_per_mac: 2}\n"
    )
    epochs = v2x_gym.record(tmp_path / "mine.yaml", epochs=40).epochs
    tasks = collections.Counter(
        (v.task.deadline_s, v.task.input_bits[0], sum(v.task.cycles))
        for e in epochs
        for v in e.vehicles
        if v.task
    )
    assert tasks.keys() == {(0.2, 5e6, 9e8), (0.1, 8 * 150528, 2 * 714_188_480)}
    assert tasks[0.2, 5e6, 9e8] / tasks.total() == pytest.approx(0.25, abs=0.06)
    assert "kind: profile\nsubtasks: 1" in command("inspect", tmp_path / "net.csv")[1]


def test_on_3gpp_both_tiers_are_used_and_few_requests_miss():
    row = v2x_gym.compare("optimal", scenario="3gpp", episodes=100, seed=5)["optimal"]
    assert min(row["v2v_share"], row["rsu_share"]) > 0.15
    assert row["miss_rate"] < 0.05


@pytest.mark.filterwarnings("error::v2x_gym.InputWarning")
def test_layers_without_work_give_their_parameters_to_a_neighbour(tmp_path):
    rows = "name,macs,params,input_elements\nembed,0,6000,20\na,50,700,8\nnorm,0,80,4\n"
    rows += "relu,0,,4\nb,60,1,4\nscale,0,2,2\n"
    (tmp_path / "net.csv").write_text(rows + "Total,110,6783,\n")
    layers = v2x_gym.load_profile(tmp_path / "net.csv").layers
    assert [(layer.name, layer.parameters) for layer in layers] == [("a", 6780), ("b", 3)]
    (tmp_path / "net.csv").write_text(rows + "Total,110,9000,\n")
    with pytest.warns(v2x_gym.InputWarning, match="line 8: .* have 6,783"):
        v2x_gym.load_profile(tmp_path / "net.csv")
    (tmp_path / "net.csv").write_text(rows.replace("80", "-80"))
    with pytest.raises(v2x_gym.InputError, match="line 4: parameters"):
        v2x_gym.load_profile(tmp_path / "net.csv")


def graph_of(edges, free="i"):
    graph = nx.DiGraph(list(map(tuple, edges)))
    for name in graph:
        graph.add_node(name, macs=int(name not in list(free)), output_elements=5, parameters=10)
    return graph


def test_the_parameters_of_a_graphs_input_count():
    assert v2x_gym.load_profile(graph_of(["ia", "ab"])).parameters == 30


def test_the_profile_and_inspect_name_merged_branches(tmp_path, command):
    profile = v2x_gym.load_profile(graph_of(["ia", "ab", "ac", "ad", "be", "ce", "de"]))
    assert [layer.merged_branches for layer in profile.layers] == [(), ("b", "c", "d")]
    assert profile.merged(1).layers[0].merged_branches == ("b", "c", "d")
    v2x_gym.save_profile(profile, tmp_path / "net.json")
    assert v2x_gym.load_profile(tmp_path / "net.json") == profile
    printed = " ".join(command("inspect", tmp_path / "net.json")[1].split())
    assert "parallel branches were merged" in printed
    assert "these subtasks: b to e" in printed
    assert "branches" not in command("inspect", "alexnet")[1]


@given(st.lists(st.tuples(st.integers(1, 8), st.integers(1, 8))), st.sets(st.integers(2, 8)))
def test_merged_branches_are_the_work_that_has_no_order(pairs, free):
    edges = [(0, n) for n in range(1, 9)] + [sorted(own) for own in pairs if own[0] != own[1]]
    graph, work = graph_of(edges, {0, *free}), set(range(1, 9)) - free
    right = [str(n) for n in work if work - {n} - nx.ancestors(graph, n) - nx.descendants(graph, n)]
    layers = v2x_gym.load_profile(graph).layers
    assert sorted(name for layer in layers for name in layer.merged_branches) == sorted(right)
