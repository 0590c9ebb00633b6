use std::ops::Range;

use crate::Redis;
use crate::redis::DURABLE;

const SLOTS: [Range<u16>; 3] = [0..5461, 5461..10923, 10923..16384];

/// A Redis Cluster of three durable masters.
#[derive(Debug)]
pub struct RedisCluster {
    nodes: Vec<Redis>,
}

impl RedisCluster {
    /// Starts one, and waits until every node serves its slots.
    pub fn start() -> Self {
        let mut cluster = Self { nodes: Vec::new() };
        for slots in SLOTS {
            cluster.add_node(Some(slots));
        }
        cluster.wait_until_healthy();
        cluster
    }

    /// Adds a replica of that node, as the last of the [`nodes`](Self::nodes).
    pub fn add_replica(&mut self, master: usize) {
        let id = self.nodes[master].command(&["CLUSTER", "MYID"]);
        let replica = self.add_node(None);
        replica.wait_for("its master", || {
            (replica.command(&["CLUSTER", "REPLICATE", &id]) == "OK").then_some(())
        });
        replica.wait_for("its master's data", || {
            replica.command(&["INFO"]).contains("master_link_status:up").then_some(())
        });
        self.wait_until_healthy();
    }

    /// Adds a master that holds only this key's slot, which must be empty, as the last of the
    /// [`nodes`](Self::nodes).
    pub fn add_master_for(&mut self, key: &str) {
        let (from, slot) =
            (self.first_holder(key), self.nodes[0].command(&["CLUSTER", "KEYSLOT", key]));
        let from = self.nodes[from].command(&["CLUSTER", "MYID"]);
        let to = self.add_node(None).command(&["CLUSTER", "MYID"]);
        let set_slot = |node: &Redis, state, id| {
            let is_set = || node.command(&["CLUSTER", "SETSLOT", &slot, state, id]) == "OK";
            node.wait_for("the other nodes", || is_set().then_some(()));
        };
        set_slot(&self.nodes[self.nodes.len() - 1], "IMPORTING", &from);
        self.nodes.iter().rev().for_each(|node| set_slot(node, "NODE", &to));
        self.wait_until_healthy();
    }

    fn add_node(&mut self, slots: Option<Range<u16>>) -> &Redis {
        let node = Redis::start_with(&format!(
            "{DURABLE}cluster-enabled yes\nrepl-diskless-sync-delay 0\n"
        ));
        // Nodes with equal epochs raise them at random moments, which can undo a slot's move.
        let epoch = (self.nodes.len() + 1).to_string();
        assert_eq!(node.command(&["CLUSTER", "SET-CONFIG-EPOCH", &epoch]), "OK");
        if let Some(slots) = slots {
            let slots = Vec::from_iter(slots.map(|slot| slot.to_string()));
            let words = ["CLUSTER", "ADDSLOTS"].into_iter().chain(slots.iter().map(String::as_str));
            assert_eq!(node.command(&Vec::from_iter(words)), "OK");
        }
        for other in &self.nodes {
            let port = other.port().to_string();
            assert_eq!(node.command(&["CLUSTER", "MEET", "127.0.0.1", &port]), "OK");
        }
        self.nodes.push(node);
        &self.nodes[self.nodes.len() - 1]
    }

    /// The masters, in the order of their slots.
    pub fn nodes(&self) -> &[Redis] {
        &self.nodes
    }

    /// The index of the master that was given this key's slot at the start.
    pub fn first_holder(&self, key: &str) -> usize {
        let slot = self.nodes[0].command(&["CLUSTER", "KEYSLOT", key]).parse().expect("a number");
        SLOTS.iter().position(|slots| slots.contains(&slot)).expect("every slot has a master")
    }

    /// `redis+cluster://127.0.0.1:P1,127.0.0.1:P2,127.0.0.1:P3`.
    pub fn url(&self) -> String {
        let address = |node: &Redis| format!("127.0.0.1:{}", node.port());
        format!("redis+cluster://{}", self.nodes.iter().map(address).collect::<Vec<_>>().join(","))
    }

    /// Waits until no node answers `CLUSTERDOWN`, as one does for two seconds after it starts.
    pub fn wait_until_healthy(&self) {
        for node in &self.nodes {
            node.wait_for("a healthy cluster", || {
                node.command(&["CLUSTER", "INFO"]).contains("cluster_state:ok").then_some(())
            });
        }
    }
}
