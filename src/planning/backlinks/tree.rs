//! A depth-first tree with its backlinks, and the paper's three ways of thinning them.

use crate::model::graph::{Mesh, Roots};
use crate::model::network::{LinkIx, PerSite, SiteIx};

#[derive(Clone, Default)]
struct Node {
    /// The places in preorder of itself and its descendants. Empty until it is visited.
    span: std::ops::Range<usize>,
    depth: usize,
    /// `None` too once its tree edge is removed.
    parent: Option<SiteIx>,
    children: Vec<SiteIx>,
    /// The ancestor that its one backlink leads to.
    backlink: Option<SiteIx>,
    /// The least depth that a final backlink from its subtree reaches.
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
        let network = full.network();
        let (outside, gateways) = (network.sites().next_key(), network.gateways());
        let peers = |site: SiteIx| {
            let mut links = full.at(site).to_vec();
            links.sort_by_key(|&(link, _)| preference(link));
            let joined = gateways.len() > 1 && network.sites()[site].gateway;
            links.into_iter().map(|(_, peer)| peer).chain(joined.then_some(outside)).collect()
        };
        let mut adjacent: PerSite<Vec<SiteIx>> = network.site_ixs().map(peers).collect();
        adjacent.push(if gateways.len() > 1 { gateways.clone() } else { Vec::new() });

        let mut tree = Tree {
            full,
            nodes: vec![Node::default(); adjacent.len()].into(),
            preorder: Vec::new(),
        };
        for &root in [outside].iter().chain(roots.sites()) {
            if !tree.nodes[root].span.is_empty() {
                continue;
            }
            tree.enter(root, None);
            let mut stack = vec![(root, adjacent[root].iter())];
            while let Some((site, rest)) = stack.last_mut() {
                let site = *site;
                match rest.next() {
                    Some(&peer) if tree.nodes[peer].span.is_empty() => {
                        tree.enter(peer, Some(site));
                        stack.push((peer, adjacent[peer].iter()));
                    }
                    Some(&peer) => {
                        let highest = tree.nodes[site].backlink.or(tree.nodes[site].parent);
                        if highest.is_some_and(|highest| tree.depth(peer) < tree.depth(highest)) {
                            tree.nodes[site].backlink = Some(peer);
                        }
                    }
                    None => {
                        tree.nodes[site].span.end = tree.preorder.len();
                        stack.pop();
                    }
                }
            }
        }
        tree
    }

    fn enter(&mut self, site: SiteIx, parent: Option<SiteIx>) {
        let (at, depth) = (self.preorder.len(), parent.map_or(0, |parent| self.depth(parent) + 1));
        self.nodes[site] = Node { span: at..at + 1, depth, parent, ..Node::default() };
        self.preorder.push(site);
        parent.inspect(|&parent| self.nodes[parent].children.push(site));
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
        children[children.partition_point(|&child| {
            self.nodes[child].span.start <= self.nodes[descendant].span.start
        }) - 1]
    }

    fn link(&self, a: SiteIx, b: SiteIx) -> Option<LinkIx> {
        self.full.network().link_between(a, b).filter(|&link| self.full.has(link))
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
            self.nodes[site].backlink.inspect(|&ancestor| arriving[ancestor].push(site));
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
                if self.link(w, b).is_some() && self.escapes_past(self.child_towards(w, b), v) {
                    let is_nested = self.nodes[b].parent == Some(w)
                        || arriving[w].iter().any(|&other| self.is_within(other, b));
                    self.nodes[b].backlink = (!is_nested).then_some(w);
                    arriving[w].extend((!is_nested).then_some(b));
                    continue;
                }
                // Final backlinks come in order of depth, so each site is marked only once.
                let mut site = Some(b);
                while let Some(below) =
                    site.filter(|&site| site != v && self.nodes[site].escape.is_none())
                {
                    self.nodes[below].escape = Some(self.depth(v));
                    site = self.nodes[below].parent;
                }
            }
        }
    }

    /// Case 2, bottom up: the tree edge from `v` to `w` goes, if a backlink from `b` to `v` can
    /// stand in for it and `w` has a way past `v` outside the branch that holds `b`.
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
