//! Monitors that form a cluster on loopback.

use std::{collections::BTreeSet, net::SocketAddr, time::Duration};

use phiwatch::{
    api::{ListMembersRequest, admin_service_client::AdminServiceClient},
    client::Heartbeat,
};

use super::{
    monitor::{Monitor, free_address},
    wait::until,
};

pub const KEY: &str = "MDEyMzQ1Njc4OTAxMjM0NTY3ODkwMTIzNDU2Nzg5MDE=";

pub struct Cluster {
    pub monitors: Vec<Monitor>,
    names: Vec<SocketAddr>,
    config: String,
}

impl Cluster {
    pub fn empty(config: &str) -> Self {
        Self { monitors: Vec::new(), names: Vec::new(), config: config.to_owned() }
    }

    pub async fn start(config: &str) -> Self {
        let mut cluster = Self::empty(config);
        for _ in 0..3 {
            cluster.grow(KEY).await;
        }
        cluster.agrees(&[0, 1, 2]).await;
        cluster
    }

    pub async fn grow(&mut self, key: &str) {
        let mut monitor = self.prepare(key);
        monitor.restart().await;
        self.monitors.push(monitor);
    }

    /// A monitor that will join once it is started.
    pub fn prepare(&mut self, key: &str) -> Monitor {
        let mut monitor = Monitor::new(&self.config);
        let name = free_address();
        self.names.push(name);
        monitor.write("key", key);
        monitor.flags = vec![
            format!("--cluster-listen={name}"),
            format!("--join=localhost:{}", self.names[0].port()),
            "--cluster-key-file=key".to_owned(),
        ];
        monitor
    }

    /// Waits until each of the monitors `alive` has just those as its live members.
    pub async fn agrees(&self, alive: &[usize]) {
        let wanted: BTreeSet<_> =
            alive.iter().map(|&n| (self.names[n].to_string(), "alive".into())).collect();
        for &n in alive {
            let mut admin = AdminServiceClient::new(self.monitors[n].channel());
            until("the members to agree", async || {
                let members =
                    admin.list_members(ListMembersRequest {}).await.unwrap().into_inner().members;
                let living = members.into_iter().filter(|member| member.state != "dead");
                living.map(|member| (member.name, member.state)).collect::<BTreeSet<(_, String)>>()
                    == wanted
            })
            .await;
        }
    }

    /// SDK clients that enter by the monitor `first`, and can fail over to the others.
    pub async fn clients(&self, prefix: &str, count: usize, first: usize) -> Vec<Heartbeat> {
        let urls = self.monitors.iter().cycle().skip(first).take(3).map(Monitor::url);
        let mut clients = Vec::new();
        for n in 0..count {
            let builder =
                Heartbeat::builder(format!("{prefix}-{n}")).interval(Duration::from_millis(250));
            let builder = urls.clone().fold(builder, |builder, url| builder.server(url));
            clients.push(builder.start().unwrap());
        }
        for n in 0..count {
            self.monitors[first]
                .sees(&format!("{prefix}-{n}"), |verdict| verdict.samples >= 4)
                .await;
        }
        clients
    }

    pub async fn sum(&self, series: &str) -> f64 {
        let mut sum = 0.0;
        for monitor in &self.monitors {
            sum += monitor.metric(series).await.unwrap();
        }
        sum
    }
}
