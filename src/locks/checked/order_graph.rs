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
//! `from`. They take turns, an edge at a time, until either has nothing left to follow. So an edge
//! at either end of a long chain costs little. The nodes that the finished search has reached then
//! get new ranks, so that the rule holds for the new edge too.

use std::collections::{BTreeMap, BTreeSet, VecDeque, btree_map, btree_set};
use std::iter;

/// The caller chooses the numbers. A node exists from its first edge until it is removed.
pub(super) type Node = usize;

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
    fn orient(self, rank: Rank) -> Rank {
        match self {
            Forward => rank,
            Backward => -rank,
        }
    }
}

/// A graph with a label of type `L` on each edge.
pub(super) struct OrderGraph<L> {
    labels: BTreeMap<(Node, Node), L>,
    /// The edges, indexed by `Direction`: as `(from, to)`, and as `(to, from)`.
    edges: [BTreeSet<(Node, Node)>; 2],
    ranks: BTreeMap<Node, Rank>,
    /// How many edges all the searches have followed.
    #[cfg(test)]
    steps: usize,
}

impl<L> Default for OrderGraph<L> {
    fn default() -> Self {
        Self::new()
    }
}

impl<L> OrderGraph<L> {
    pub(super) const fn new() -> Self {
        Self {
            labels: BTreeMap::new(),
            edges: [BTreeSet::new(), BTreeSet::new()],
            ranks: BTreeMap::new(),
            #[cfg(test)]
            steps: 0,
        }
    }

    /// Adds an edge between two different nodes, unless the graph has it already. If the edge is
    /// new and closes any cycle, returns the labels along a shortest one, ending with its own.
    pub(super) fn insert(&mut self, from: Node, to: Node, label: L) -> Option<Vec<&L>> {
        debug_assert_ne!(from, to);
        if self.labels.contains_key(&(from, to)) {
            return None;
        }
        let path_back = self.rerank_for(from, to);
        self.labels.insert((from, to), label);
        self.edges[Forward as usize].insert((from, to));
        self.edges[Backward as usize].insert((to, from));

        let mut cycle = path_back?;
        cycle.push(to);
        let label_of = |pair: &[Node]| &self.labels[&(pair[0], pair[1])];
        Some(cycle.windows(2).map(label_of).collect())
    }

    /// Removes a node and all its edges.
    pub(super) fn remove(&mut self, node: Node) {
        let outgoing = self.edges_of(node, Forward).copied();
        let incoming = self.edges_of(node, Backward).map(|&(to, from)| (from, to));
        for (from, to) in Vec::from_iter(outgoing.chain(incoming)) {
            self.labels.remove(&(from, to));
            self.edges[Forward as usize].remove(&(from, to));
            self.edges[Backward as usize].remove(&(to, from));
        }
        self.ranks.remove(&node);
    }

    /// The pairs of `node` and each of its neighbours in `direction`.
    fn edges_of(&self, node: Node, direction: Direction) -> btree_set::Range<'_, (Node, Node)> {
        self.edges[direction as usize].range((node, Node::MIN)..=(node, Node::MAX))
    }

    /// Changes ranks so that `to` is no lower than `from`. Returns the nodes of a shortest path from
    /// `to` to `from`, if there is one.
    fn rerank_for(&mut self, from: Node, to: Node) -> Option<Vec<Node>> {
        let [from_rank, to_rank] = [from, to].map(|node| *self.ranks.entry(node).or_default());
        if from_rank < to_rank {
            return None;
        }
        let mut search = Search::new(self, Forward, to, from);
        let mut other = Search::new(self, Backward, from, to);
        // If the two ranks are equal, a cycle changes none, so a search may stop at its goal.
        while !(from_rank == to_rank && search.has_reached_goal()) && search.step() {
            std::mem::swap(&mut search, &mut other);
        }
        let (path, new_ranks) = (search.path(), search.new_ranks());
        #[cfg(test)]
        (self.steps += search.steps + other.steps);
        self.ranks.extend(new_ranks);
        path
    }
}

/// A breadth-first search for `goal`, among the nodes whose ranks do not go beyond the goal's. All
/// ranks in here are oriented by `direction`.
struct Search<'a, L> {
    graph: &'a OrderGraph<L>,
    direction: Direction,
    goal: Node,
    goal_rank: Rank,
    /// Each node that has been reached, with the node from which it was. The start has none.
    reached: BTreeMap<Node, Option<Node>>,
    /// The edges that are left to follow from the current node.
    edges: btree_set::Range<'a, (Node, Node)>,
    /// The nodes whose edges come next.
    frontier: VecDeque<Node>,
    /// The lowest rank of the nodes that were passed over for being beyond the goal.
    lowest_beyond: Option<Rank>,
    #[cfg(test)]
    steps: usize,
}

impl<'a, L> Search<'a, L> {
    fn new(graph: &'a OrderGraph<L>, direction: Direction, start: Node, goal: Node) -> Self {
        let mut search = Self {
            graph,
            direction,
            goal,
            goal_rank: direction.orient(graph.ranks[&goal]),
            reached: BTreeMap::new(),
            edges: btree_set::Range::default(),
            frontier: VecDeque::new(),
            lowest_beyond: None,
            #[cfg(test)]
            steps: 0,
        };
        search.reach(start, None);
        search
    }

    /// Notes that `node` is reached, unless it has been. An edge from it to the goal is looked up at
    /// once, which in a dense graph is far sooner than the search would come to it.
    fn reach(&mut self, node: Node, parent: Option<Node>) {
        if let btree_map::Entry::Vacant(entry) = self.reached.entry(node) {
            entry.insert(parent);
            self.frontier.push_back(node);
            if self.graph.edges[self.direction as usize].contains(&(node, self.goal)) {
                self.reach(self.goal, Some(node));
            }
        }
    }

    fn rank(&self, node: Node) -> Rank {
        self.direction.orient(self.graph.ranks[&node])
    }

    /// Follows one edge. Returns false if there is none left.
    fn step(&mut self) -> bool {
        let &(node, next) = loop {
            if let Some(edge) = self.edges.next() {
                break edge;
            }
            let Some(node) = self.frontier.pop_front() else {
                return false;
            };
            self.edges = self.graph.edges_of(node, self.direction);
        };
        #[cfg(test)]
        (self.steps += 1);
        let rank = self.rank(next);
        if rank > self.goal_rank {
            self.lowest_beyond = Some(self.lowest_beyond.map_or(rank, |lowest| lowest.min(rank)));
        } else {
            self.reach(next, Some(node));
        }
        true
    }

    fn has_reached_goal(&self) -> bool {
        self.reached.contains_key(&self.goal)
    }

    /// The path between the start and the goal, in the direction of the graph's edges.
    fn path(&self) -> Option<Vec<Node>> {
        let goal = self.has_reached_goal().then_some(self.goal)?;
        let mut path = Vec::from_iter(iter::successors(Some(goal), |node| self.reached[node]));
        if matches!(self.direction, Forward) {
            path.reverse();
        }
        Some(path)
    }

    /// The new rank of each node that this finished search has reached, no longer oriented.
    ///
    /// The nodes of a cycle need one rank, so if the goal was reached all take the goal's. Otherwise
    /// they keep their order, and are spread out between the goal and `lowest_beyond`. Either way no
    /// node's rank falls, and none passes a node that its edges lead to.
    fn new_ranks(&self) -> Vec<(Node, Rank)> {
        let mut old_ranks = Vec::from_iter(self.reached.keys().map(|&node| self.rank(node)));
        old_ranks.sort_unstable();
        let count = old_ranks.len() as Rank;
        let room = match self.lowest_beyond {
            _ if self.has_reached_goal() => 0,
            Some(beyond) => beyond - self.goal_rank,
            None => Rank::MAX,
        };
        let gap = (room / (count + 1)).clamp(1, RANK_GAP);
        let new_rank = |&node: &Node| {
            let old_rank = self.rank(node);
            let place = old_ranks.partition_point(|&other| other < old_rank) as Rank + 1;
            let rank = self.goal_rank + (place * gap).min(room);
            (node, self.direction.orient(rank))
        };
        self.reached.keys().map(new_rank).collect()
    }
}

#[cfg(all(test, not(fifo_rwlock_loom)))]
mod tests {
    use super::*;
    use proptest::prelude::*;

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
        let ranks = BTreeSet::from_iter(graph.ranks.values().copied());
        for rank in graph.ranks.values_mut() {
            *rank = ranks.range(..*rank).count() as Rank;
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
                        let cycle = graph.insert(from, to, (from, to));
                        prop_assert_eq!(cycle.as_ref().map(|cycle| cycle.len() - 1), expected);
                        if let Some(cycle) = cycle {
                            prop_assert_eq!((cycle[0].0, *cycle[cycle.len() - 1]), (to, (from, to)));
                            prop_assert!(cycle.windows(2).all(|pair| pair[0].1 == pair[1].0));
                        }
                    }
                    Change::Remove(node) => {
                        graph.remove(node);
                        edges.retain(|&(from, to)| from != node && to != node);
                        prop_assert!(!graph.ranks.contains_key(&node));
                    }
                    Change::CloseGaps => close_gaps(&mut graph),
                }
                let reversed = edges.iter().map(|&(from, to)| (to, from)).collect();
                prop_assert!(graph.labels.keys().eq(&edges));
                prop_assert_eq!(&graph.edges, &[edges.clone(), reversed]);
                prop_assert!(edges.iter().all(|(from, to)| graph.ranks[from] <= graph.ranks[to]));
            }
        }
    }

    /// How many edges the searches follow, on average, for each of `edges` that is inserted.
    fn steps_per_edge(edges: impl IntoIterator<Item = (Node, Node)>) -> usize {
        let mut graph = OrderGraph::new();
        for (from, to) in edges {
            graph.insert(from, to, ());
        }
        graph.steps / graph.labels.len()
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
