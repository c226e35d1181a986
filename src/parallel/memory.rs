//! How much memory the run has.

use std::collections::BTreeMap;
use std::fs::read_to_string;
use std::path::Path;

use super::world::World;

/// The bytes that the run's nodes have, within the limits of a container or a batch job. Infinite where the
/// system does not say. *Collective.*
pub fn memory_of_all_nodes(world: &World) -> f64 {
    // Ranks that share a host and a control group share that group's limit.
    let (limit, group) = group_limit().unwrap_or((f64::INFINITY, String::new()));
    let name = |text: &str| f64::from(crc32fast::hash(text.as_bytes()));
    let host = read_to_string("/proc/sys/kernel/hostname").unwrap_or_default();
    let mut hosts = BTreeMap::<u64, (f64, BTreeMap<u64, f64>)>::new();
    for [host, physical, group, limit] in
        world.gather_all(&[[name(&host), physical().unwrap_or(f64::INFINITY), name(&group), limit]])
    {
        hosts.entry(host as u64).or_insert((physical, BTreeMap::new())).1.insert(group as u64, limit);
    }
    hosts.values().map(|(physical, groups)| physical.min(groups.values().sum())).sum()
}

fn physical() -> Option<f64> {
    let info = read_to_string("/proc/meminfo").ok()?;
    let kilobytes = info.lines().find_map(|line| line.strip_prefix("MemTotal:"))?.trim_end_matches("kB");
    Some(1024.0 * kilobytes.trim().parse::<f64>().ok()?)
}

/// The tightest limit on this process's control group or on one above it, and that group's name.
fn group_limit() -> Option<(f64, String)> {
    let groups = read_to_string("/proc/self/cgroup").ok()?;
    // Version 1 has a tree for each controller, and version 2 one for all.
    let versions = [
        (":memory:/", "/sys/fs/cgroup/memory", "memory.limit_in_bytes"),
        ("0::/", "/sys/fs/cgroup", "memory.max"),
    ];
    versions.into_iter().find_map(|(marker, tree, file)| {
        let own = Path::new(groups.lines().find_map(|line| line.split_once(marker))?.1);
        let limit = |group: &Path| {
            let bytes = read_to_string(Path::new(tree).join(group).join(file)).ok()?;
            Some((bytes.trim().parse::<f64>().ok()?, group.display().to_string()))
        };
        own.ancestors().filter_map(limit).min_by(|a, b| a.0.total_cmp(&b.0))
    })
}
