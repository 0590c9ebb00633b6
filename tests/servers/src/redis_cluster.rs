use crate::Redis;
use crate::port::Port;
use crate::redis::DURABLE;

const SLOTS: [[&str; 2]; 3] = [["0", "5460"], ["5461", "10922"], ["10923", "16383"]];

/// A Redis Cluster of three durable masters.
#[derive(Debug)]
pub struct RedisCluster {
    nodes: Vec<Redis>,
    bus_ports: Vec<Port>,
}

impl RedisCluster {
    /// Starts one, and waits until every node serves its slots.
    pub fn start() -> Self {
        let mut cluster = Self { nodes: Vec::new(), bus_ports: Vec::new() };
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

    fn add_node(&mut self, slots: Option<[&str; 2]>) -> &Redis {
        let mut bus = None;
        let node = Redis::launch(None, || {
            let bus = bus.insert(Port::reserve()).number;
            format!(
                "{DURABLE}cluster-enabled yes\ncluster-port {bus}\nrepl-diskless-sync-delay 0\n"
            )
        });
        if let Some([first, last]) = slots {
            assert_eq!(node.command(&["CLUSTER", "ADDSLOTSRANGE", first, last]), "OK");
        }
        for (other, bus) in self.nodes.iter().zip(&self.bus_ports) {
            let (port, bus) = (other.port().to_string(), bus.number.to_string());
            assert_eq!(node.command(&["CLUSTER", "MEET", "127.0.0.1", &port, &bus]), "OK");
        }
        self.bus_ports.extend(bus);
        self.nodes.push(node);
        &self.nodes[self.nodes.len() - 1]
    }

    /// The masters, in the order of their slots.
    pub fn nodes(&self) -> &[Redis] {
        &self.nodes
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
