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
        let (nodes, bus_ports) = SLOTS.into_iter().map(start_node).unzip();
        let cluster = Self { nodes, bus_ports };
        for (index, node) in cluster.nodes.iter().enumerate() {
            for (other, bus) in cluster.nodes.iter().zip(&cluster.bus_ports).take(index) {
                let (port, bus) = (other.port().to_string(), bus.number.to_string());
                assert_eq!(node.command(&["CLUSTER", "MEET", "127.0.0.1", &port, &bus]), "OK");
            }
        }
        cluster.wait_until_healthy();
        cluster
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

fn start_node([first, last]: [&str; 2]) -> (Redis, Port) {
    let mut bus = None;
    let node = Redis::launch(None, || {
        let bus = bus.insert(Port::reserve()).number;
        format!("{DURABLE}cluster-enabled yes\ncluster-port {bus}\n")
    });
    assert_eq!(node.command(&["CLUSTER", "ADDSLOTSRANGE", first, last]), "OK");
    (node, bus.expect("the node has started"))
}
