// The buttons of a row. Whatever changes what is on air asks first, and names the endpoint.

import * as connection from './connection.js';
import { askForToken, notify, openDialog } from './dialog.js';
import { $ } from './dom.js';
import { words } from './format.js';
import { Picker } from './picker.js';

const senderPicker = new Picker($('#connect .picker'));
const partnerPicker = new Picker($('#swap .picker'));

const targetOf = (endpoint) => connection.ownTarget(endpoint.kind, endpoint.status);
const ownSenders = (endpoint) => endpoint.node.all('sender').map(targetOf);

// suits leaves out what a receiver never takes: audio for video, and the reverse.
const suits = (sender, receiver) => [sender.format, receiver.format].sort().join() !== 'audio,video';

// reset clears a form, but for the address where other senders were found.
function reset(form) {
  form.elements.source.defaultValue = form.elements.source.value;
  form.reset();
}

export function connect(endpoint) {
  const receiver = targetOf(endpoint);
  reset($('#connect form'));
  $('#connect-title').textContent = `Connect ${receiver.label}`;
  senderPicker.open(ownSenders(endpoint), (sender) => suits(sender, receiver));
  openDialog($('#connect'), async (fields) => {
    if (fields.way.value === 'sender') {
      const sender = senderPicker.chosen();
      await connection.connectSender(receiver, sender);
      return `Connected ${receiver.label} to ${sender.label}`;
    }
    await (fields.way.value === 'sdp' ? connection.connectSDP(receiver, fields.sdp.value) : connection.enable(receiver));
    return `Connected ${receiver.label}`;
  });
  senderPicker.find.focus();
}

const confirmed = (verb, done, effect, change) => (endpoint) => {
  const target = targetOf(endpoint);
  $('#confirm-title').textContent = `${verb} ${target.label}?`;
  $('#confirm-effect').textContent = effect;
  $('#confirm .primary').textContent = verb;
  openDialog($('#confirm'), async () => {
    await change(target);
    return `${done} ${target.label}`;
  });
};

export const disconnect = confirmed('Disconnect', 'Disconnected', 'Its output stops at once.', connection.disconnect);
export const stop = confirmed('Stop', 'Stopped', 'Every receiver of it loses the stream at once.', connection.stop);
export const start = confirmed('Start', 'Started', 'It sends with the parameters that it has staged.', connection.enable);

export function swap(endpoint, roles) {
  const sender = targetOf(endpoint);
  reset($('#swap form'));
  $('#swap-title').textContent = `Swap the TR-02 roles of ${sender.label}`;
  $('#swap-effect').textContent = roles
    .flatMap((role, i) => (role ? `Leg ${i + 1} goes from ${words(role)} to ${words(connection.otherRole(role))}.` : [])).join(' ');
  partnerPicker.open(ownSenders(endpoint), (other) => other.id !== sender.id && !other.announced && suits(other, sender));
  openDialog($('#swap'), async (fields) => {
    const senders = fields.way.value === 'pair' ? [sender, partnerPicker.chosen()] : [sender];
    await connection.swapRoles(...senders);
    return `Swapped the roles of ${senders.map((s) => s.label).join(' and ')}`;
  });
}

export async function showSDP(endpoint) {
  const target = targetOf(endpoint);
  let sdp;
  try {
    sdp = await (endpoint.kind === 'sender' ? connection.senderSDP(target) : connection.receiverSDP(target));
  } catch (error) {
    return error.wantsToken ? askForToken(error.message) : notify(error.message);
  }
  $('#sdp-title').textContent = `SDP of ${target.label}`;
  $('#sdp textarea').value = sdp;
  openDialog($('#sdp'), (fields) => {
    copy(fields.sdp, sdp);
    return `Copied the SDP of ${target.label}`;
  });
}

// copy does without navigator.clipboard, which browsers withhold from a page on plain HTTP.
// It copies the text itself, since the text area has lost its CRs.
function copy(area, text) {
  area.select();
  document.oncopy = (event) => {
    event.clipboardData.setData('text/plain', text);
    event.preventDefault();
  };
  const copied = document.execCommand('copy');
  document.oncopy = null;
  if (!copied) throw new Error('The browser does not let the page copy. The text is selected: press Ctrl+C');
}
