use crate::redis::{DURABLE, redis_cli};
use crate::sandbox::Sandbox;
use crate::server::words;
use crate::{Program, Redis, Server};

const NAME: &str = "sessions";

/// A durable Redis master, its replica, and one Sentinel with short timers.
#[derive(Debug)]
pub struct RedisSentinel {
    sentinel: Server,
    nodes: [Redis; 2],
}

impl RedisSentinel {
    /// Starts them, and waits until the replica could be promoted.
    pub fn start() -> Self {
        let config = format!("{DURABLE}repl-diskless-sync-delay 0\n");
        let master = Redis::start_with(&config);
        let replica =
            Redis::start_with(&format!("{config}replicaof 127.0.0.1 {}\n", master.port()));
        // Sentinel looks for replicas when it starts, and then only every ten seconds.
        wait_for_sync(&replica);
        let ready = "+monitor master";
        let sentinel =
            Server::start(Sandbox::new(), Program::REDIS_SERVER, ready, |sandbox, port| {
                let config = format!(
                    "bind 127.0.0.1\n\
                     port {port}\n\
                     sentinel monitor {NAME} 127.0.0.1 {} 1\n\
                     sentinel down-after-milliseconds {NAME} 2000\n\
                     sentinel failover-timeout {NAME} 5000\n",
                    master.port()
                );
                sandbox.write("sentinel.conf", config);
                words("./sentinel.conf --sentinel")
            });
        let this = Self { sentinel, nodes: [master, replica] };
        this.wait_for_replica();
        this
    }

    /// `redis+sentinel://127.0.0.1:PORT/NAME`.
    pub fn url(&self) -> String {
        format!("redis+sentinel://127.0.0.1:{}/{NAME}", self.sentinel.port())
    }

    /// The node that Sentinel now names as the master.
    pub fn master(&self) -> &Redis {
        &self.nodes[self.master_index()]
    }

    /// The other node.
    pub fn replica(&self) -> &Redis {
        &self.nodes[1 - self.master_index()]
    }

    /// Has Sentinel promote the replica while the master lives, and waits until it has. For some
    /// seconds more the old master takes writes, which are lost when Sentinel demotes it.
    pub fn fail_over(&self) {
        self.promote(|| {
            self.sentinel.wait_for("a failover", || (self.ask("FAILOVER") == "OK").then_some(()));
        });
    }

    /// Kills the master, and waits until Sentinel has promoted the replica.
    pub fn kill_master(&self) {
        self.promote(|| self.master().kill());
    }

    fn promote(&self, cause: impl FnOnce()) {
        self.wait_for_replica();
        let successor = 1 - self.master_index();
        cause();
        self.sentinel.wait_for("a new master", || (self.master_index() == successor).then_some(()));
    }

    fn wait_for_replica(&self) {
        wait_for_sync(self.replica());
        self.sentinel.wait_for("a replica to promote", || {
            let replicas = self.ask("REPLICAS");
            let fit = ["flags\nslave\n", "master-link-status\nok\n"];
            fit.iter().all(|field| replicas.contains(field)).then_some(())
        });
    }

    fn master_index(&self) -> usize {
        let address = self.ask("GET-MASTER-ADDR-BY-NAME");
        let named = |node: &Redis| address == format!("127.0.0.1\n{}", node.port());
        self.nodes.iter().position(named).unwrap_or_else(|| panic!("Sentinel names {address}"))
    }

    fn ask(&self, subcommand: &str) -> String {
        redis_cli(self.sentinel.port(), None, &["SENTINEL", subcommand, NAME])
    }
}

fn wait_for_sync(replica: &Redis) {
    replica.wait_for("replication", || {
        replica.command(&["INFO", "replication"]).contains("master_link_status:up").then_some(())
    });
}
