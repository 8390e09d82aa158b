"""A managed node that also runs without a manager."""

from __future__ import annotations

from typing import Any

from lifecycle_msgs.srv import ChangeState
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.lifecycle import LifecycleNodeMixin, TransitionCallbackReturn
from rclpy.node import Node


class ManagedNode(LifecycleNodeMixin, Node):
    """Everything is set up in the constructor, so the transitions only switch `is_active`."""

    def __init__(self, name: str, **options: Any) -> None:
        Node.__init__(self, name, **options)
        self.is_active = False
        try:
            LifecycleNodeMixin.__init__(self)
        except RuntimeError as error:  # a security policy may not allow ~/transition_event
            self.get_logger().warning(f"running without the lifecycle interface: {error}")
            LifecycleNodeMixin.__init__(self, enable_communication_interface=False)
        for service in self.services:
            if service.srv_type is ChangeState:
                self._change_state, service.callback = service.callback, self._on_change_state

    def start(self) -> None:
        """Configure and activate, as a manager would."""
        self.trigger_configure()
        self.trigger_activate()

    def on_activate(self, state: Any) -> TransitionCallbackReturn:
        self.is_active = True
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: Any) -> TransitionCallbackReturn:
        self.is_active = False
        return TransitionCallbackReturn.SUCCESS

    def on_shutdown(self, state: Any) -> TransitionCallbackReturn:
        return self.on_deactivate(state)

    def _on_change_state(self, request: Any, response: Any) -> Any:
        """rclpy would end the process over a transition that the state does not have."""
        try:
            return self._change_state(request, response)
        except rclpy_implementation.RCLError:
            self.get_logger().warning(f"transition {request.transition.id} is not possible now")
            return response
