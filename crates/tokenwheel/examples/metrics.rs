//! Prometheus counters from the event hook and from the cache. `alerts.yml` has the two alerts worth having.

#[path = "shared/demo.rs"]
mod demo;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::text::encode;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric};
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::registry::Registry;
use tokenwheel::{ClaimsBuilder, Error, Event, EventHook, EventKind, TokenService};

/// Its one label is the kind: a subject would make a series for each user.
fn counting(registry: &mut Registry) -> impl EventHook + use<> {
    let events = Family::<[(&str, String); 1], Counter>::default();
    registry.register("tokenwheel_events", "What happened to sessions", events.clone());
    let count = move |kind: EventKind, by| {
        _ = events.get_or_create(&[("kind", format!("{kind:?}"))]).inc_by(by)
    };
    // `increase` misses the event that creates a series.
    count(EventKind::ReuseDetected, 0);
    count(EventKind::LostWriteDetected, 0);
    move |event: &Event| count(event.kind, 1)
}

/// Reads the cache's counters at each scrape. They stay 0 on this demo's store, which is in memory.
#[derive(Debug)]
struct CacheCounters(TokenService);

impl Collector for CacheCounters {
    fn encode(&self, mut encoder: DescriptorEncoder) -> std::fmt::Result {
        let stats = self.0.cache_stats();
        for (name, help, count) in [
            ("tokenwheel_cache_hits", "Live checks from memory", stats.hits),
            ("tokenwheel_cache_misses", "Live checks that asked the store", stats.misses),
            ("tokenwheel_cache_flushes", "Times that the cache forgot everything", stats.flushes),
        ] {
            let counter = ConstCounter::new(count);
            counter.encode(encoder.encode_descriptor(
                name,
                help,
                None,
                counter.metric_type(),
            )?)?;
        }
        Ok(())
    }
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut registry = Registry::default();
    let tokens = demo::builder()?.on_event(counting(&mut registry)).build()?;
    registry.register_collector(Box::new(CacheCounters(tokens.clone())));

    let claims = ClaimsBuilder::new().user("123").build()?;
    let pair = tokens.login(&claims, &Default::default()).await?;
    for _ in 0..2 {
        _ = tokens
            .refresh(&pair.refresh_token, |_| async { Ok::<_, Error>(Some(claims.clone())) })
            .await;
    }

    // Serve this text at `/metrics`.
    let mut text = String::new();
    encode(&mut text, &registry)?;
    print!("{text}");
    assert!(text.contains("tokenwheel_cache_hits_total 0"));
    for (kind, count) in [("Rotated", 1), ("ReuseDetected", 1), ("LostWriteDetected", 0)] {
        let series = format!("tokenwheel_events_total{{kind=\"{kind}\"}}");
        assert!(
            text.contains(&format!("{series} {count}"))
                && include_str!("alerts.yml").contains(&series)
        );
    }
    Ok(())
}

#[test]
fn it_runs() {
    main().unwrap();
}
