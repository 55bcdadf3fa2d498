//! `evse-agent provision`: how a station gets its network key when no car is involved.

mod cli;
mod csv_register;
mod events;
mod https_register;
mod local_modem;
mod register;
mod session;
mod simulate;
mod stored_key;

use std::time::Duration;

use mme::{Dak, Nmk};
use slac::KeyResult;
use slac::provision::{Command, Config, Membership, NetworkKey, Route};

use crate::net::{PacketSocket, check_interface_name};
use crate::{Failure, Outcome, secrets};
pub(crate) use cli::Args;
use cli::{DeviceSecret, Flow, RouteChoice};
use csv_register::Need;
use events::Printer;
use local_modem::LocalModem;
use register::Register;
use session::{Goal, Session};
use stored_key::KeyStore;

/// Time for a few announcements, each of which any holder of our key answers.
const STATUS_TIME: Duration = Duration::from_secs(3);

/// A flow, with its secrets read and its files checked.
struct Plan {
    config: Config,
    command: Option<Command>,
    register: Option<Register>,
    goal: Goal,
}

pub(crate) fn run(Args { flow, common }: Args) -> Outcome {
    let interface = common.interface.ok_or_else(|| Failure::usage("give --interface IF"))?;
    check_interface_name(&interface).map_err(Failure::usage)?;
    let printer = Printer::new(&interface, common.json, common.show_keys);
    let window = Duration::from_secs(common.window);
    if let Flow::Simulate(args) = flow {
        return crate::runtime()?.block_on(simulate::run(args, &interface, window, printer));
    }
    let state_dir = common
        .state_dir
        .ok_or_else(|| Failure::usage("the station keeps its network key: give --state-dir DIR"))?;
    let checks_membership = matches!(flow, Flow::Status);
    let needs_no_modem = matches!(
        flow,
        Flow::Status | Flow::SetKey { .. } | Flow::NetworkPassword { .. } | Flow::Fetch { .. }
    ) && !common.load_modem;
    let stay = common.stay.map(Duration::from_secs).or(checks_membership.then_some(STATUS_TIME));
    let Plan { mut config, command, register, goal } = plan(flow, window)?;

    let store = KeyStore::open(state_dir, common.storage_key)?;
    if let Some((key, was_in_network)) = store.load()? {
        config.key = Some(key);
        if was_in_network && !checks_membership {
            config.membership = Membership::Member;
        }
    }
    crate::runtime()?.block_on(async {
        let socket = PacketSocket::open(&interface)?;
        config.modem = common.modem.unwrap_or(mme::LOCAL_MODEM);
        let modem =
            if needs_no_modem { LocalModem::None } else { local_modem::find(&socket, config.modem).await? };
        config.route = match (common.route, modem) {
            (RouteChoice::Qualcomm, _) => Route::Qualcomm,
            (RouteChoice::Auto, LocalModem::Qualcomm) if !checks_membership => Route::Qualcomm,
            _ => Route::Host,
        };
        let success = if modem == LocalModem::Other { KeyResult::Either } else { KeyResult::ByKind };
        // The firmware's button gives away the key that the modem holds.
        let adds_by_firmware =
            config.route == Route::Qualcomm && matches!(command, Some(Command::Add { .. }));
        let loads_first = common.load_modem && (matches!(goal, Goal::Never) || adds_by_firmware);
        let has_modem = modem != LocalModem::None || config.route == Route::Qualcomm;

        let mut session = Session::open(socket, config, store, register, printer)?;
        if loads_first {
            session.load_modem(success).await?;
        }
        command.into_iter().try_for_each(|command| session.command(command))?;
        session.reach(goal).await?;
        // A key that was discarded must not live on in the modem.
        if (common.load_modem && !loads_first) || (has_modem && session.has_discarded_key()) {
            session.load_modem(success).await?;
        }
        session.stay(stay.unwrap_or_default()).await
    })
}

fn plan(flow: Flow, window: Duration) -> Result<Plan, Failure> {
    let mut plan = Plan { config: Config::default(), command: None, register: None, goal: Goal::OneKey };
    plan.config.window = window;
    match flow {
        Flow::Status | Flow::Simulate(_) => plan.goal = Goal::AtOnce,
        Flow::SetKey { nmk, level } => {
            plan.command =
                Some(Command::SetKey(NetworkKey::new(secrets::key::<Nmk>(nmk, "NMK")?, level.into())));
        }
        Flow::NetworkPassword { password } => {
            let key = NetworkKey::from_password(&secrets::password(password, "network password")?);
            plan.command = Some(Command::SetKey(key));
        }
        Flow::AddDevice { secret, mac } => plan.command = Some(Command::AddDevice { dak: dak(secret)?, mac }),
        Flow::Wait { secret } => {
            (plan.config.dak, plan.goal) = (Some(dak(secret)?), Goal::OneKeyWithin(window))
        }
        Flow::Press { seconds } => plan.command = Some(Command::Press(seconds)),
        Flow::Join => plan.command = Some(Command::Join),
        Flow::Add { chain, server } => {
            plan.register = server.open(Need::Nothing)?;
            plan.config.authorise_button = plan.register.is_some();
            plan.command = Some(Command::Add { chain });
            if chain {
                plan.goal = Goal::WindowClosed;
            }
        }
        Flow::Level { level } => {
            (plan.command, plan.goal) = (Some(Command::SetLevel(level.into())), Goal::AtOnce)
        }
        Flow::Reset => plan.command = Some(Command::Reset),
        Flow::Authorise { server } => {
            (plan.register, plan.goal) = (Some(server.require(Need::DeviceKeys)?), Goal::Never);
            plan.config.authorise_by_dak = true;
        }
        Flow::Fetch { server } => {
            (plan.register, plan.command) =
                (Some(server.require(Need::NetworkKeys)?), Some(Command::FetchKey))
        }
    }
    Ok(plan)
}

fn dak(DeviceSecret { password, dak }: DeviceSecret) -> Result<Dak, Failure> {
    if dak {
        return secrets::key(password, "DAK");
    }
    Ok(Dak::from_password(&secrets::password(password, "device password")?))
}
