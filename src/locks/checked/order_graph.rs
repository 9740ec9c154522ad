//! A directed graph that finds the cycle which a new edge closes. It knows nothing of locks.
//!
//! An edge that closes a cycle is kept like any other, since later cycles may pass through it.
//!
//! # How a search is kept short
//!
//! Each node has a *rank*, and **no edge leads to a lower rank**. So a new edge that leads to a
//! higher rank closes no cycle, and needs no search. Otherwise the edge `from → to` closes a cycle
//! if there is a path from `to` back to `from`, and all the ranks on such a path lie between theirs.
//!
//! Two searches look for that path among those ranks, one forward from `to` and one backward from
//! `from`. They take turns, an edge at a time, until either finds it or has nothing left to follow.
//! So an edge at either end of a long chain costs little. Then ranks are changed, so that the rule
//! holds for the new edge too: see `Search::new_ranks` if there is no cycle, and `join_ranks` if
//! there is one.

use super::map::{Map, new_map};
use std::cell::Cell;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::{iter, mem, slice};

/// An index into `OrderGraph::nodes`.
type Node = usize;

/// One new edge widens the range of ranks by at most `RANK_GAP` for each node that a search visits.
/// It would take 2^79 visits to overflow.
type Rank = i128;

/// The room that is left between new ranks, so that other nodes can later go between them. Running
/// out of room only makes ranks equal, which costs some searching.
const RANK_GAP: Rank = 1 << 48;

#[derive(Clone, Copy)]
enum Direction {
    Forward,
    Backward,
}

use Direction::{Backward, Forward};

impl Direction {
    /// Negates a rank for a backward search, so that ranks rise along the way of either search.
    #[inline]
    fn orient(self, rank: Rank) -> Rank {
        match self {
            Forward => rank,
            Backward => -rank,
        }
    }

    /// The edge by which a search in this direction goes from `node` to `neighbour`.
    #[inline]
    fn edge(self, node: Node, neighbour: Node) -> (Node, Node) {
        match self {
            Forward => (node, neighbour),
            Backward => (neighbour, node),
        }
    }
}

/// The arrays in this file are indexed by `Direction`.
#[derive(Default)]
struct NodeData {
    rank: Rank,
    neighbours: [Vec<Node>; 2],
    /// The latest search to have reached this node, as a value of `OrderGraph::searches`.
    reached_in: [Cell<u64>; 2],
}

struct EdgeData<L> {
    label: L,
    /// Where the edge is among the forward neighbours of its start, and the backward ones of its end.
    indices: [usize; 2],
}

/// A graph with a label of type `L` on each edge. The caller names each node by a number of its
/// choice, the node's *key*. A node exists from its first edge until it is removed.
pub(super) struct OrderGraph<L> {
    by_key: Map<usize, Node>,
    nodes: Vec<NodeData>,
    /// The entries of `nodes` that were removed, and can be used again.
    unused: Vec<Node>,
    edges: Map<(Node, Node), EdgeData<L>>,
    /// How many pairs of searches have begun.
    searches: u64,
    /// How many edges they have followed.
    #[cfg(test)]
    steps: Cell<usize>,
}

/// A cycle of an `OrderGraph`.
pub(super) struct Cycle<'a, L> {
    graph: &'a OrderGraph<L>,
    nodes: Vec<Node>,
}

impl<'a, L> Cycle<'a, L> {
    /// The number of its edges.
    pub(super) fn len(&self) -> usize {
        self.nodes.len()
    }

    pub(super) fn label(&self, step: usize) -> &'a L {
        let edge = (self.nodes[step], self.nodes[(step + 1) % self.len()]);
        &self.graph.edges[&edge].label
    }
}

impl<L> Default for OrderGraph<L> {
    fn default() -> Self {
        Self::new()
    }
}

impl<L> OrderGraph<L> {
    pub(super) const fn new() -> Self {
        Self {
            by_key: new_map(),
            nodes: Vec::new(),
            unused: Vec::new(),
            edges: new_map(),
            searches: 0,
            #[cfg(test)]
            steps: Cell::new(0),
        }
    }

    /// Adds an edge between the nodes with two different keys, unless the graph has it already. If
    /// the edge is new and closes any cycle, returns a shortest one, which ends with that edge.
    pub(super) fn insert(&mut self, from: usize, to: usize, label: L) -> Option<Cycle<'_, L>> {
        debug_assert_ne!(from, to);
        let (from, to) = (self.node_for(from), self.node_for(to));
        if self.edges.contains_key(&(from, to)) {
            return None;
        }
        let path_back = self.rerank_for(from, to);
        let indices =
            [(from, Forward, to), (to, Backward, from)].map(|(node, direction, other)| {
                let neighbours = &mut self.nodes[node].neighbours[direction as usize];
                neighbours.push(other);
                neighbours.len() - 1
            });
        self.edges.insert((from, to), EdgeData { label, indices });
        path_back.map(|nodes| Cycle { graph: self, nodes })
    }

    /// The node with `key`, which is added if there is none.
    fn node_for(&mut self, key: usize) -> Node {
        *self.by_key.entry(key).or_insert_with(|| {
            self.unused.pop().unwrap_or_else(|| {
                self.nodes.push(NodeData::default());
                self.nodes.len() - 1
            })
        })
    }

    /// Removes the node with `key`, and all its edges.
    pub(super) fn remove(&mut self, key: usize) {
        let Some(node) = self.by_key.remove(&key) else {
            return;
        };
        let [successors, predecessors] = mem::take(&mut self.nodes[node]).neighbours;
        for successor in successors {
            self.remove_edge(successor, Backward, node);
        }
        for predecessor in predecessors {
            self.remove_edge(predecessor, Forward, node);
        }
        self.unused.push(node);
    }

    /// Removes the edge between `node` and a neighbour whose own lists have been emptied.
    fn remove_edge(&mut self, node: Node, direction: Direction, neighbour: Node) {
        let edge = self.edges.remove(&direction.edge(node, neighbour));
        let index = edge.expect("a neighbour has an edge").indices[direction as usize];
        let neighbours = &mut self.nodes[node].neighbours[direction as usize];
        neighbours.swap_remove(index);
        if let Some(&moved) = neighbours.get(index) {
            let edge = self.edges.get_mut(&direction.edge(node, moved));
            edge.expect("a neighbour has an edge").indices[direction as usize] = index;
        }
    }

    /// Changes ranks so that `to` is no lower than `from`. Returns the nodes of a shortest path from
    /// `to` to `from`, if there is one.
    fn rerank_for(&mut self, from: Node, to: Node) -> Option<Vec<Node>> {
        if self.nodes[from].rank < self.nodes[to].rank {
            return None;
        }
        self.searches += 1;
        let mut search = &mut Search::new(self, Forward, to, from);
        let mut other = &mut Search::new(self, Backward, from, to);
        while search.step() {
            mem::swap(&mut search, &mut other);
        }
        let path = search.path.take();
        let new_ranks = match path {
            Some(_) => self.join_ranks(from, to),
            None => search.new_ranks(),
        };
        for (node, rank) in new_ranks {
            self.nodes[node].rank = rank;
        }
        path
    }

    /// The changes of rank for a new edge that closes a cycle, whose nodes all need one rank.
    ///
    /// Any rank between those of `to` and `from` will do: what `to` leads to is raised to it, and
    /// what leads to `from` is lowered to it. The two sides take turns to move towards each other, and
    /// the rank is the one at which they meet. So a large group of nodes that already share a rank
    /// stays there when a small one joins it.
    fn join_ranks(&mut self, from: Node, to: Node) -> Vec<(Node, Rank)> {
        self.searches += 1;
        let mut raised = Sweep::new(self, Forward, to);
        let mut lowered = Sweep::new(self, Backward, from);
        // The path that closes the cycle keeps both sides from running out of nodes before they meet.
        while raised.rank() < lowered.rank() {
            raised.step();
            if raised.rank() < lowered.rank() {
                lowered.step();
            }
        }
        let rank = raised.rank();
        let raised = (raised.finished.iter()).filter(|&&node| self.nodes[node].rank < rank);
        let lowered = (lowered.finished.iter()).filter(|&&node| self.nodes[node].rank > rank);
        raised.chain(lowered).map(|&node| (node, rank)).collect()
    }
}

/// The graph as one search sees it, with its edges and its ranks oriented by `direction`.
struct View<'a, L> {
    graph: &'a OrderGraph<L>,
    direction: Direction,
}

impl<'a, L> View<'a, L> {
    fn rank(&self, node: Node) -> Rank {
        self.direction.orient(self.graph.nodes[node].rank)
    }

    fn neighbours(&self, node: Node) -> slice::Iter<'a, Node> {
        self.graph.nodes[node].neighbours[self.direction as usize].iter()
    }

    fn has_edge(&self, node: Node, neighbour: Node) -> bool {
        match self.neighbours(node).as_slice() {
            // Most lists are short, and quicker to read than the table.
            few @ ([] | [_] | [_, _]) => few.contains(&neighbour),
            _ => (self.graph.edges).contains_key(&self.direction.edge(node, neighbour)),
        }
    }

    /// Marks `node` as reached by the current search. Returns false if it was already.
    fn mark(&self, node: Node) -> bool {
        let reached_in = &self.graph.nodes[node].reached_in[self.direction as usize];
        reached_in.replace(self.graph.searches) != self.graph.searches
    }
}

/// A breadth-first search for `goal`, among the nodes whose ranks do not go beyond the goal's.
struct Search<'a, L> {
    view: View<'a, L>,
    goal: Node,
    /// The nodes in the order in which they were reached, each with the index here of the node from
    /// which it was. The start has none.
    reached: Vec<(Node, Option<usize>)>,
    /// The index in `reached` of the node whose edges are being followed, and those that are left.
    current: usize,
    edges: slice::Iter<'a, Node>,
    /// The lowest rank of the nodes that were passed over for being beyond the goal.
    lowest_beyond: Option<Rank>,
    /// The path between the start and the goal, in the direction of the graph's edges.
    path: Option<Vec<Node>>,
}

impl<'a, L> Search<'a, L> {
    fn new(graph: &'a OrderGraph<L>, direction: Direction, start: Node, goal: Node) -> Self {
        let view = View { graph, direction };
        let mut search = Self {
            edges: view.neighbours(start),
            view,
            goal,
            reached: Vec::new(),
            current: 0,
            lowest_beyond: None,
            path: None,
        };
        search.reach(start, None);
        search
    }

    /// Notes that `node` is reached, unless it has been. An edge from it to the goal is looked up at
    /// once, which in a dense graph is far sooner than the search would come to it.
    fn reach(&mut self, node: Node, parent: Option<usize>) {
        if !self.view.mark(node) {
            return;
        }
        self.reached.push((node, parent));
        if self.view.has_edge(node, self.goal) {
            let parent_of = |&(_, parent): &(Node, Option<usize>)| Some(self.reached[parent?]);
            let back_to_start = iter::successors(Some((node, parent)), parent_of);
            let mut path = vec![self.goal];
            path.extend(back_to_start.map(|(node, _)| node));
            if matches!(self.view.direction, Forward) {
                path.reverse();
            }
            self.path = Some(path);
        }
    }

    /// Follows one edge. Returns false if the path has been found, or no edge is left.
    fn step(&mut self) -> bool {
        if self.path.is_some() {
            return false;
        }
        let next = loop {
            if let Some(&next) = self.edges.next() {
                break next;
            }
            self.current += 1;
            let Some(&(node, _)) = self.reached.get(self.current) else {
                return false;
            };
            self.edges = self.view.neighbours(node);
        };
        #[cfg(test)]
        self.view.graph.steps.update(|steps| steps + 1);
        let rank = self.view.rank(next);
        if rank > self.view.rank(self.goal) {
            self.lowest_beyond = Some(self.lowest_beyond.map_or(rank, |lowest| lowest.min(rank)));
        } else {
            self.reach(next, Some(self.current));
        }
        true
    }

    /// The changes of rank once this search has run out of edges without finding a path.
    ///
    /// The nodes that it has reached keep their order, and are spread out between the goal and
    /// `lowest_beyond`. So no node's rank falls, and none passes a node that its edges lead to.
    fn new_ranks(&self) -> Vec<(Node, Rank)> {
        let goal_rank = self.view.rank(self.goal);
        let nodes = || self.reached.iter().map(|&(node, _)| node);
        let mut old_ranks = Vec::from_iter(nodes().map(|node| self.view.rank(node)));
        old_ranks.sort_unstable();
        let room = self
            .lowest_beyond
            .map_or(Rank::MAX, |beyond| beyond - goal_rank);
        let gap = (room / (old_ranks.len() as Rank + 1)).clamp(1, RANK_GAP);
        let new_rank = |node: Node| {
            let old_rank = self.view.rank(node);
            let place = old_ranks.partition_point(|&other| other < old_rank) as Rank + 1;
            let rank = goal_rank + (place * gap).min(room);
            (node, self.view.direction.orient(rank))
        };
        nodes().map(new_rank).collect()
    }
}

/// One side of `join_ranks`: a search that follows the edges of its nodes in order of their ranks.
struct Sweep<'a, L> {
    view: View<'a, L>,
    /// The nodes whose edges have all been followed.
    finished: Vec<Node>,
    /// The node whose edges are being followed, and those that are left.
    current: Node,
    edges: slice::Iter<'a, Node>,
    /// The other nodes that have been reached, the lowest rank first.
    reached: BinaryHeap<Reverse<(Rank, Node)>>,
}

impl<'a, L> Sweep<'a, L> {
    fn new(graph: &'a OrderGraph<L>, direction: Direction, start: Node) -> Self {
        let view = View { graph, direction };
        view.mark(start);
        Self {
            finished: Vec::new(),
            current: start,
            edges: view.neighbours(start),
            reached: BinaryHeap::new(),
            view,
        }
    }

    /// The rank, not oriented, to which the sweep has come. It has finished all nodes short of that.
    fn rank(&self) -> Rank {
        self.view.graph.nodes[self.current].rank
    }

    /// Follows one edge, or goes on to the next node.
    fn step(&mut self) {
        #[cfg(test)]
        self.view.graph.steps.update(|steps| steps + 1);
        if let Some(&next) = self.edges.next() {
            if self.view.mark(next) {
                self.reached.push(Reverse((self.view.rank(next), next)));
            }
        } else {
            let Reverse((_, next)) = self.reached.pop().expect("a path leads to the other side");
            self.finished.push(mem::replace(&mut self.current, next));
            self.edges = self.view.neighbours(next);
        }
    }
}

#[cfg(all(test, not(fifo_rwlock_loom)))]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use std::collections::BTreeSet;

    /// Each edge is labelled with its own two nodes.
    type Graph = OrderGraph<(Node, Node)>;

    #[derive(Clone, Debug)]
    enum Change {
        Insert(Node, Node),
        Remove(Node),
        /// Leaves no room between the ranks, as only a very long run would.
        CloseGaps,
    }

    /// Most edges lead to a higher number, so that the graph grows large before it is all one cycle.
    fn any_change() -> impl Strategy<Value = Change> {
        let pair = || (0..14usize, 0..14usize).prop_filter("a loop", |(a, b)| a != b);
        prop_oneof![
            20 => pair().prop_map(|(a, b)| Change::Insert(a.min(b), a.max(b))),
            3 => pair().prop_map(|(a, b)| Change::Insert(a, b)),
            2 => (0..14usize).prop_map(Change::Remove),
            2 => Just(Change::CloseGaps),
        ]
    }

    /// The fewest edges on a path between two nodes, by a naive search.
    fn distance(edges: &BTreeSet<(Node, Node)>, start: Node, goal: Node) -> Option<usize> {
        let mut reached = BTreeSet::from([start]);
        (1..=14).find(|_| {
            let leaving = edges.iter().filter(|edge| reached.contains(&edge.0));
            reached = leaving.map(|edge| edge.1).collect();
            reached.contains(&goal)
        })
    }

    fn close_gaps(graph: &mut Graph) {
        let ranks = BTreeSet::from_iter(graph.nodes.iter().map(|node| node.rank));
        for node in &mut graph.nodes {
            node.rank = ranks.range(..node.rank).count() as Rank;
        }
    }

    proptest! {
        #[test]
        fn a_new_edge_gives_a_shortest_cycle_exactly_when_a_naive_search_finds_one(
            changes in prop::collection::vec(any_change(), 0..80),
        ) {
            let (mut graph, mut edges) = (Graph::new(), BTreeSet::new());
            for change in changes {
                match change {
                    Change::Insert(from, to) => {
                        let is_new = edges.insert((from, to));
                        let expected = distance(&edges, to, from).filter(|_| is_new);
                        let cycle = graph.insert(from, to, (from, to)).map(|cycle| {
                            Vec::from_iter((0..cycle.len()).map(|step| cycle.label(step)))
                        });
                        prop_assert_eq!(cycle.as_ref().map(|cycle| cycle.len() - 1), expected);
                        if let Some(cycle) = cycle {
                            prop_assert_eq!((cycle[0].0, *cycle[cycle.len() - 1]), (to, (from, to)));
                            prop_assert!(cycle.windows(2).all(|pair| pair[0].1 == pair[1].0));
                        }
                    }
                    Change::Remove(node) => {
                        graph.remove(node);
                        edges.retain(|&(from, to)| from != node && to != node);
                        prop_assert!(!graph.by_key.contains_key(&node));
                    }
                    Change::CloseGaps => close_gaps(&mut graph),
                }
                let labels = BTreeSet::from_iter(graph.edges.values().map(|edge| edge.label));
                prop_assert_eq!(&labels, &edges);
                for (&(from, to), edge) in &graph.edges {
                    let (start, end) = (&graph.nodes[from], &graph.nodes[to]);
                    prop_assert!(start.rank <= end.rank);
                    prop_assert_eq!(start.neighbours[0][edge.indices[0]], to);
                    prop_assert_eq!(end.neighbours[1][edge.indices[1]], from);
                }
                let listed = graph.nodes.iter().flat_map(|node| &node.neighbours).flatten();
                prop_assert_eq!(listed.count(), 2 * edges.len());
            }
        }
    }

    /// How many edges the searches follow, on average, for each of `edges` that is inserted.
    fn steps_per_edge(edges: impl IntoIterator<Item = (Node, Node)>) -> usize {
        let mut graph = OrderGraph::new();
        for (from, to) in edges {
            graph.insert(from, to, ());
        }
        graph.steps.get() / graph.edges.len()
    }

    #[test]
    fn a_chain_is_not_searched_again_as_it_grows_at_either_end() {
        const HUB: Node = Node::MAX;
        let links = || (0..2000).map(|node| (node, node + 1));
        let spokes = || (0..=2000).map(|node| (HUB, node));
        let steps = [
            steps_per_edge(links()),
            steps_per_edge(links().rev()),
            steps_per_edge(spokes().chain(links())),
            steps_per_edge(spokes().chain(links().rev())),
            steps_per_edge(links().chain((0..1999).map(|node| (node, node + 2)))),
        ];
        assert!(steps.iter().all(|&steps| steps <= 4), "{steps:?}");
    }

    #[test]
    fn nodes_that_are_in_cycles_already_are_not_searched_again_as_more_join_them() {
        const HUB: Node = Node::MAX;
        let each = |edges: fn(Node) -> Vec<(Node, Node)>| (0..2000).flat_map(edges);
        let (outward, inward) = (|n| vec![(HUB, n)], |n| vec![(n, HUB)]);
        let steps = [
            steps_per_edge(each(|n| vec![(HUB, n), (n, HUB)])),
            steps_per_edge(each(|n| vec![(n, HUB), (HUB, n)])),
            steps_per_edge(each(outward).chain(each(inward))),
            steps_per_edge(each(inward).chain(each(outward))),
            steps_per_edge(each(|n| vec![(HUB, n), (n + 2000, HUB), (n, n + 2000)])),
            steps_per_edge(each(|n| vec![(n, n + 1), (n + 1, n)])),
        ];
        assert!(steps.iter().all(|&steps| steps <= 8), "{steps:?}");
    }

    /// Accounts that are locked in pairs make such graphs, in one order or by mistake in any.
    #[test]
    fn a_dense_graph_is_not_searched_whole_for_each_edge() {
        const NODES: Node = 200;
        let mut rng = fastrand::Rng::with_seed(1);
        let pairs = iter::repeat_with(|| (rng.usize(..NODES), rng.usize(..NODES)));
        let pairs = Vec::from_iter(pairs.filter(|(a, b)| a != b).take(5000));
        let acyclic = steps_per_edge(pairs.iter().map(|&(a, b)| (a.min(b), a.max(b))));
        let cyclic = steps_per_edge(pairs);
        assert!(acyclic < NODES && cyclic < NODES, "{acyclic}, {cyclic}");
    }
}
