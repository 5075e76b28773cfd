//! A depth-first tree with its backlinks, and the paper's three ways of thinning them.
//!
//! A *backlink* joins a site to one of its ancestors in the tree. The names `v`, `w` and `b` are
//! the paper's.

use crate::model::graph::{Mesh, Roots};
use crate::model::network::{LinkIx, PerSite, SiteIx};

#[derive(Clone, Default)]
struct Node {
    /// The positions in preorder of itself and its descendants. Empty until it is visited.
    span: std::ops::Range<usize>,
    depth: usize,
    /// `None` for a root, and once the tree edge to the parent is removed.
    parent: Option<SiteIx>,
    children: Vec<SiteIx>,
    /// The ancestor that its one backlink leads to.
    backlink: Option<SiteIx>,
    /// The smallest depth that a final backlink from its subtree reaches.
    escape: Option<usize>,
}

pub struct Tree<'m, 'a> {
    full: &'m Mesh<'a>,
    /// The sites, then the super gateway that is adjacent to every gateway (section III-E).
    nodes: PerSite<Node>,
    preorder: Vec<SiteIx>,
}

impl<'m, 'a> Tree<'m, 'a> {
    /// Each site keeps only its highest backlink, which nests its others.
    pub fn search<K: Ord>(
        full: &'m Mesh<'a>,
        roots: &Roots,
        preference: impl Fn(LinkIx) -> K,
    ) -> Self {
        let adjacent = peers_by_preference(full, preference);
        let super_gateway = full.network().sites().next_key();
        let nodes = vec![Node::default(); adjacent.len()].into();
        let mut tree = Tree { full, nodes, preorder: Vec::new() };
        for &root in [super_gateway].iter().chain(roots.sites()) {
            if !tree.is_visited(root) {
                tree.descend(root, &adjacent);
            }
        }
        tree
    }

    fn descend(&mut self, root: SiteIx, adjacent: &PerSite<Vec<SiteIx>>) {
        self.enter(root, None);
        let mut stack = vec![(root, adjacent[root].iter())];
        while let Some((site, peers)) = stack.last_mut() {
            let site = *site;
            match peers.next() {
                Some(&peer) if self.is_visited(peer) => self.offer_backlink(site, peer),
                Some(&peer) => {
                    self.enter(peer, Some(site));
                    stack.push((peer, adjacent[peer].iter()));
                }
                None => {
                    self.nodes[site].span.end = self.preorder.len();
                    stack.pop();
                }
            }
        }
    }

    /// Makes `peer` the site's backlink, if it is higher than the site reaches so far.
    fn offer_backlink(&mut self, site: SiteIx, peer: SiteIx) {
        let highest = self.nodes[site].backlink.or(self.nodes[site].parent);
        if highest.is_some_and(|highest| self.depth(peer) < self.depth(highest)) {
            self.nodes[site].backlink = Some(peer);
        }
    }

    fn is_visited(&self, site: SiteIx) -> bool {
        !self.nodes[site].span.is_empty()
    }

    fn enter(&mut self, site: SiteIx, parent: Option<SiteIx>) {
        let position = self.preorder.len();
        let depth = parent.map_or(0, |parent| self.depth(parent) + 1);
        self.nodes[site] = Node { span: position..position + 1, depth, parent, ..Node::default() };
        self.preorder.push(site);
        if let Some(parent) = parent {
            self.nodes[parent].children.push(site);
        }
    }

    fn depth(&self, site: SiteIx) -> usize {
        self.nodes[site].depth
    }

    fn is_within(&self, site: SiteIx, subtree: SiteIx) -> bool {
        self.nodes[subtree].span.contains(&self.nodes[site].span.start)
    }

    /// The child of `site` on the way down to `descendant`.
    fn child_towards(&self, site: SiteIx, descendant: SiteIx) -> SiteIx {
        let children = &self.nodes[site].children;
        let position = self.nodes[descendant].span.start;
        let entered_before =
            children.partition_point(|&child| self.nodes[child].span.start <= position);
        children[entered_before - 1]
    }

    fn link(&self, a: SiteIx, b: SiteIx) -> Option<LinkIx> {
        self.full.link_between(a, b)
    }

    /// Definition 4: a backlink is nested if one from lower down reaches as high.
    pub fn drop_nested_backlinks(&mut self) {
        let mut reached_from_below = PerSite::from(vec![usize::MAX; self.nodes.len()]);
        for at in (0..self.preorder.len()).rev() {
            let site = self.preorder[at];
            let own = self.nodes[site].backlink.map_or(usize::MAX, |ancestor| self.depth(ancestor));
            if own >= reached_from_below[site] {
                self.nodes[site].backlink = None;
            }
            if let Some(parent) = self.nodes[site].parent {
                reached_from_below[parent] =
                    reached_from_below[parent].min(reached_from_below[site]).min(own);
            }
        }
    }

    /// For each site, the descendants whose backlink leads to it.
    fn arriving(&self) -> PerSite<Vec<SiteIx>> {
        let mut arriving = PerSite::from(vec![Vec::new(); self.nodes.len()]);
        for &site in &self.preorder {
            if let Some(ancestor) = self.nodes[site].backlink {
                arriving[ancestor].push(site);
            }
        }
        arriving
    }

    fn escapes_past(&self, subtree: SiteIx, ancestor: SiteIx) -> bool {
        self.nodes[subtree].escape.is_some_and(|depth| depth < self.depth(ancestor))
    }

    /// Case 1, top down: a backlink from `b` to `v` moves to `v`'s child `w`, if the branch of
    /// `w` that holds `b` has another way past `v`.
    pub fn shift_backlinks(&mut self) {
        let mut arriving = self.arriving();
        for at in 0..self.preorder.len() {
            let v = self.preorder[at];
            for b in std::mem::take(&mut arriving[v]) {
                let w = self.child_towards(v, b);
                let can_shift =
                    self.link(w, b).is_some() && self.escapes_past(self.child_towards(w, b), v);
                if !can_shift {
                    self.finalise_backlink(b, v);
                    continue;
                }
                let is_nested = self.nodes[b].parent == Some(w)
                    || arriving[w].iter().any(|&other| self.is_within(other, b));
                if is_nested {
                    self.nodes[b].backlink = None;
                } else {
                    self.nodes[b].backlink = Some(w);
                    arriving[w].push(b);
                }
            }
        }
    }

    /// Records that every subtree between `from` and `ancestor` has a way up to `ancestor`.
    ///
    /// Backlinks become final in order of depth, so each site is marked only once.
    fn finalise_backlink(&mut self, from: SiteIx, ancestor: SiteIx) {
        let mut next = Some(from);
        while let Some(site) =
            next.filter(|&site| site != ancestor && self.nodes[site].escape.is_none())
        {
            self.nodes[site].escape = Some(self.depth(ancestor));
            next = self.nodes[site].parent;
        }
    }

    /// Case 2, bottom up: the tree edge from `v` to `w` goes, if a backlink from `b` to `v` can
    /// replace it and `w` has a way past `v` outside the branch that holds `b`.
    pub fn remove_tree_edges(&mut self) {
        let arriving = self.arriving();
        for at in (0..self.preorder.len()).rev() {
            let v = self.preorder[at];
            for &b in &arriving[v] {
                let w = self.child_towards(v, b);
                if self.link(w, b).is_some()
                    && self.escapes_past(w, v)
                    && !self.escapes_past(self.child_towards(w, b), v)
                {
                    self.nodes[w].parent = None;
                }
            }
        }
    }

    /// The links that are left, without those of the super gateway.
    pub fn into_mesh(self) -> Mesh<'a> {
        let upward = self.nodes.iter_enumerated().flat_map(|(site, node)| {
            node.parent.into_iter().chain(node.backlink).map(move |above| (site, above))
        });
        Mesh::new(self.full.network(), upward.filter_map(|(site, above)| self.link(site, above)))
    }
}

/// Each site's peers, the preferred first. The super gateway is the last entry, and has peers only
/// if there are several gateways.
fn peers_by_preference<K: Ord>(
    mesh: &Mesh,
    preference: impl Fn(LinkIx) -> K,
) -> PerSite<Vec<SiteIx>> {
    let peers = |site: SiteIx| {
        let mut links = mesh.at(site).to_vec();
        links.sort_by_key(|&(link, _)| preference(link));
        links.into_iter().map(|(_, peer)| peer).collect()
    };
    let mut adjacent: PerSite<Vec<SiteIx>> = mesh.network().site_ixs().map(peers).collect();
    let super_gateway = adjacent.push_and_get_key(Vec::new());
    let gateways = mesh.network().gateways();
    if gateways.len() > 1 {
        for &gateway in &gateways {
            adjacent[gateway].push(super_gateway);
        }
        adjacent[super_gateway] = gateways;
    }
    adjacent
}
